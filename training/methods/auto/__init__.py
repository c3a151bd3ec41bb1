"""`--method auto`: try the methods on held-out units, blend them, and say how it went."""
