"""What SCADA sees beyond a plain forecast: dates, Sparkplug B, and answers to its commands.

The JSON Schema of each payload is in the folder `schemas`.
"""
