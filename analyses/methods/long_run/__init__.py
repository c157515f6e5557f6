"""The change in the gap between two venues, and its standard error from placebo dates."""
