"""A maintenance log, turned into each machine's failures, replacements and repairs.

`patterns` picks the log's rows, `times` and `machines` find their times and machines, and `log`
puts these together. `events` is what the rest of the product calls.
"""
