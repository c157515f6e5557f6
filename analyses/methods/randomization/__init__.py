"""Randomisation inference on TWFE."""
