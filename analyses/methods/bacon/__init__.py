"""Goodman-Bacon's decomposition."""
