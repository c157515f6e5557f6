"""Numerics: estimates, with their scores or influence functions."""
