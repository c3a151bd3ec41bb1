"""The particle filter: a law moves the particles, a sensor weighs them."""
