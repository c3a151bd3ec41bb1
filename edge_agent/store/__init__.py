"""The SQLite file that holds all that the agent must not lose.

Three of its four tables only grow at the end and have no index, so a commit touches a few pages
however many assets it concerns:

- `journal`: every accepted reading. Each row points to the one before it in its life.
- `outbox`: forecasts that wait for the broker, and each asset's latest.
- `ledger`: small named values, such as an asset's `seq`. The last row of a name counts.
- `checkpoints`: each tracker's state, and the journal row up to which it is current.
"""
