"""What twfe adds to the static regression: interactions and instruments."""
