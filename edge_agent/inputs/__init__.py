"""From what a plant publishes to the samples that `signals` turns into readings.

    Message -- formats --> Scans -- mapping --> Updates -- join --> Samples -- signals --> Reading

A format knows a payload's shape and nothing of assets. Everything after it belongs to one
`AssetInput`, and `intake` routes between the two. `values` and `qualities` read single items, by
the rules for files. `discovery` is for `probe`.
Nothing here imports numpy, so a configuration is checked quickly.
"""
