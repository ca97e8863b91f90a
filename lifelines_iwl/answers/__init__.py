"""From a fitted model and a user's question to a table of answers, with any warnings."""
