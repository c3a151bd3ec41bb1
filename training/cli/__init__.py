"""The `edge-train` commands."""
