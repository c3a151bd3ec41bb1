"""The whole job in one command: fit, serve over MQTT, and compare with the truth."""
