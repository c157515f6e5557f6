"""The causal forest with cohort-aligned DR-ACI."""
