"""`--method auto`: try the methods on held-out units, and blend them."""
