"""Fit the regression method: features, a bootstrapped ensemble, and its noise."""
