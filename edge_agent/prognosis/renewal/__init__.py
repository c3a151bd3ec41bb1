"""Replacements and repairs: noticing them in the readings, and the age that they leave a part."""
