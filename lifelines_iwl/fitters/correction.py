"""Pickles name `Correction` by this path."""

from ..model.record import Correction

Correction.__module__ = __name__
