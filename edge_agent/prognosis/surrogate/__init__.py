"""A learned health indicator, and a filter over the curve it follows (Jules et al., 2023)."""
