"""Stacked difference in differences."""
