"""Degradation laws: how damage grows with age."""
