"""Confidence limits and p-values for any quantity, by each method."""
