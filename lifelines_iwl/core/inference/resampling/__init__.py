"""Samples drawn from data or from a model, and the tests and studies that rest on them."""
