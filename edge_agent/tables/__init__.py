"""A file as people save it, turned into columns."""
