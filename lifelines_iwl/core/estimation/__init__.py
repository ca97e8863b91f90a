"""From a family, a sample and a design to the maximum of their likelihood."""
