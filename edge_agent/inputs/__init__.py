"""From what a plant publishes to the readings that a tracker takes.

    Message -- format --> Scans -- picker --> Updates -- gatherer --> Rounds -- window --> Reading

A format knows a payload's shape and nothing of assets. Everything after it belongs to one asset,
and `intake` joins the two. Nothing here imports numpy, so a configuration is checked quickly.
"""
