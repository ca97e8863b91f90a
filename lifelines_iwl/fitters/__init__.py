"""Adapters that give the package's models lifelines' interface."""

from . import correction  # noqa: F401
