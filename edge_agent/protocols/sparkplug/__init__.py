"""Sparkplug B 3.0: the payload codec, the host's side and the edge node's side."""
