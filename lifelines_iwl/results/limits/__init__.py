"""The limits of an answer: the choice of method, bands, drift, and the warnings about them."""
