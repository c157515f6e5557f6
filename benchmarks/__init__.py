"""Speed, memory and calibration, measured against peers and known truth."""
