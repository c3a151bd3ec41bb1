"""From samples to readings: running state, age and windows. No file, clock or socket is used."""
