"""Pickles name `Correction` by this path."""

from ..results.record import Correction

Correction.__module__ = __name__
