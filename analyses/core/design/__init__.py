"""What the treatment does in a panel. This stage knows nothing of outcomes."""
