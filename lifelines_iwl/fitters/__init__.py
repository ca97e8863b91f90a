"""Adapters that give the package's models lifelines' interface."""
