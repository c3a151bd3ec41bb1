from edge_agent.protocols.mqtt.deduplication import Deduplicator


def test_repeat_is_recognised_but_not_a_packet_id_that_has_wrapped_around():
    received, saved = Deduplicator({}), {}
    for packet_id in range(1, 65536):
        assert not received.is_repeat(packet_id, True, "t", b"3.4")
        if packet_id % 1000 == 0:
            saved |= received.unsaved()
    received = Deduplicator(saved | received.unsaved())
    assert received.is_repeat(45_535, True, "t", b"3.4")
    assert not received.is_repeat(45_536, False, "t", b"3.4")
    assert not received.is_repeat(45_537, True, "t", b"3.5")
    assert not received.is_repeat(40, True, "t", b"3.4")
