"""A real `edge-agent run` on one core, with a real Mosquitto on loopback. Linux only."""
