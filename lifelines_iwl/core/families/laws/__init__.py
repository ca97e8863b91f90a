"""The families that have closed forms."""
