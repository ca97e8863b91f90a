"""Private numerics: arrays in, arrays out, on NumPy and SciPy alone."""
