"""From columns and formulas to design matrices."""
