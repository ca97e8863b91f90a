"""Array helpers, derivatives, special functions and Newton's method."""
