"""The regression on steps of event time."""
