"""From fitted distributions to heat risk."""
