"""Checked rows, and what they say without a model."""
