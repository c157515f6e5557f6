"""What makes a function an analysis: its options, checks, help and command."""
