"""Local projections difference in differences."""
