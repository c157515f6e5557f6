"""The picture of who is treated when."""
