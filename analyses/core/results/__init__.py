"""What an analysis returns, as plain data."""
