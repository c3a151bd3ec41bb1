"""Modbus TCP, read only."""
