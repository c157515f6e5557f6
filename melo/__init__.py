"""The Dynamic M-ELO study."""
