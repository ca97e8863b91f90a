"""The public calls that fitters, averages, causes and loaded models share: one set for plain fits, and one for rows."""
