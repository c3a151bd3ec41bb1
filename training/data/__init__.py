"""Training data: loading fleets, finding their failures, and simulating them."""
