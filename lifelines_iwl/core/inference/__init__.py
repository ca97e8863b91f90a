"""What follows from a fit: quantities, limits, corrections, tests and forecasts."""
