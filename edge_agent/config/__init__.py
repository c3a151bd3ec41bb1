"""The configuration file: its schema, and editing it."""
