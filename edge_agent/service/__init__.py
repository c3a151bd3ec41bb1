"""The gateway service. A reading takes this way, and no other:

    broker.link -> Inbox -> Agent -> Intake -> Roster -> Asset -> Store -> broker.link
                                                          |
                                    Timeline -> journal -> Tracker -> outbox

One thread, the loop in `agent`, owns trackers and store. The link's thread owns the socket.
Whatever a batch of messages changes, the `Keeper` commits in one transaction; only then are the
messages acknowledged and their forecasts sent.

`admin` is what the operator's commands do. It runs in their process, never in the agent's.
"""
