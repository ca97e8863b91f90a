"""What fitters and comparisons print and export for a reader."""
