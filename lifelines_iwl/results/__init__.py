"""The record of a fitted model, and the path from a question about it to a table of answers."""
