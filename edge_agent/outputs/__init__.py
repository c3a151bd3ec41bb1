"""What SCADA sees beyond a plain forecast: dates, Sparkplug B, and its commands and their replies.

The JSON Schema of each payload is in the folder `schemas`.
"""
