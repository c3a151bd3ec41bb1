"""The papers' tables, worked out again with the product's own fit and trackers."""
