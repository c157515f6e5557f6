"""What the findings need beyond their estimators."""
