"""Regression on units' histories (McKenzie, 2012), with placebo dates for inference."""
