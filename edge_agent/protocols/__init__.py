"""Network protocols, one folder each. They know nothing of assets or models."""
