"""The record of a fitted model, apart from lifelines' interface."""
