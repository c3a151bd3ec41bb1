"""The SQLite file that holds everything the agent must not lose.

- `journal`: every accepted reading. Each row points to the previous one of its life.
- `outbox`: forecasts that wait for the broker, and each asset's latest.
- `ledger`: a log of keys and values, such as an asset's `seq`. A key's last row is its value.
- `checkpoints`: each tracker's state, and the journal row up to which it is current.

The first three are append-only and have no index, so a commit touches few pages however many
assets it concerns.
"""
