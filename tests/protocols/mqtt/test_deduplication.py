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


def test_repeats_that_are_numbered_from_1_again_are_recognised_through_two_crashes():
    received, saved = Deduplicator({}), {}
    for packet_id in range(1, 9):
        assert not received.is_repeat(packet_id, False, "t", b"%d" % packet_id)
    for values, repeats in ([5, 6], [True, True]), ([6, 7, 8, 3], [True, True, True, False]):
        saved |= received.unsaved()
        received = Deduplicator(saved)
        found = [received.is_repeat(n, True, "t", b"%d" % v) for n, v in enumerate(values, 1)]
        assert found == repeats
