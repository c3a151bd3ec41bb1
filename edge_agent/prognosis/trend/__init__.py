"""Forecast from one part's own history and a threshold."""
