"""Checks of what users pass in, and the words for what goes wrong."""
