"""The gateway service: configuration, store, broker link and the loop that joins them.

    link -> inbox -> Intake -> Timeline -> journal -> Tracker -> outbox -> link

One thread, the loop in `agent`, owns trackers and store. The link's thread owns the socket.
Whatever a batch of messages changes is committed in one transaction; only then are the messages
acknowledged and their forecasts sent.
"""
