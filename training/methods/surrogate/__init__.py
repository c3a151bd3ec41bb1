"""Fit the surrogate method: first the health indicator, then the curves that it follows."""
