"""Pickles name `Correction` by this path."""

from ..model.correction import Correction

Correction.__module__ = __name__
