"""The gateway service. A reading takes this path:

    Link -> Inbox -> Agent -> Intake -> Registry -> Asset -> Store -> Link
                                                      |
                                Timeline -> journal -> Tracker -> outbox

One thread, the loop in `agent`, owns trackers and store. The link's thread owns the socket.
The `Committer` commits what a batch of messages changes in one transaction. Only then are the
messages acknowledged and their forecasts sent.
"""
