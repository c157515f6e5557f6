"""The one way in for every file: sources (archives), text (bytes), sheets (cells), values."""
