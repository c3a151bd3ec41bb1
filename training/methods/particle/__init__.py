"""Fit a particle model: a law, a measurement model and a first-passage table."""
