"""Changes that are sent by exception, and never arrive."""

import json
import random
from itertools import pairwise

import pytest

from edge_agent.protocols.message import MAX_BYTES
from edge_agent.protocols.sparkplug import codec
from edge_agent.protocols.sparkplug.codec import DataType, Metric, Payload
from tests.plant import START, Bench, kepware, profile

ASSET = 'topic = "spBv1.0/g/DDATA/n/d"\nformat = "sparkplug"\n'
RUNNING = 'running = "run"\n'
HOUR = 3600


class Node:
    """An edge node with the device `d`. Its methods return messages, which may then be lost."""

    def __init__(self, **values):
        self.values = {"hours": 0, "vib": 1, "temp": 70} | values
        self.names, self.seq, self.at = list(self.values), 0, START * 1000

    def births(self, extra=()):
        self.seq = 0
        metrics = [
            Metric(name, DataType.DOUBLE, self.values[name], alias=alias)
            for alias, name in enumerate(self.names)
        ]
        node = self._message("NBIRTH/n", [Metric("bdSeq", DataType.INT64, 1)])
        return [node, self._message("DBIRTH/n/d", [*metrics, *extra])]

    def data(self, device="d", named=False, **values):
        self.values |= values
        metrics = [
            Metric(k if named else None, None, float(v), alias=self.names.index(k))
            for k, v in values.items()
        ]
        return self._message(f"DDATA/n/{device}", metrics)

    def row(self, hours, **more):
        return self.data(hours=hours, vib=1, temp=70, **more)

    def _message(self, path, metrics):
        payload = codec.encode(Payload(self.at, tuple(metrics), self.seq))
        self.seq, self.at = (self.seq + 1) % 256, self.at + 1000
        return f"spBv1.0/g/{path}", payload


def send(bench, *messages):
    return [result for message in messages for result in bench.send(*message)]


def born(toml=ASSET, **values):
    bench, node = Bench(toml), Node(**values)
    send(bench, *node.births())
    return bench, node


def asked(bench):
    return len(bench.intake.requests())


def test_seq_wraps_and_runs_through_other_devices():
    bench, node = born()
    for hours in range(1, 300):
        assert send(bench, node.data("other", vib=9), node.row(hours)) == [(hours, 1, 70)]
    assert (bench.wait(60), asked(bench), bench.problems()) == ([], 0, "")


@pytest.mark.parametrize("seed", range(3))
def test_messages_out_of_order_or_twice_are_used_once_and_in_order(seed):
    (bench, node), chance = born(), random.Random(seed)
    messages = [(n + chance.uniform(0, 9), node.row(n)) for n in range(1, 600)]
    messages += [(place + 1, message) for place, message in chance.sample(messages, 50)]
    results = send(bench, *(message for _, message in sorted(messages)))
    assert [age for age, *_ in results] == list(range(1, 600))
    assert (bench.wait(60), asked(bench)) == ([], 0)


@pytest.mark.parametrize("before", [0, 252, 253, 254])
@pytest.mark.parametrize("lost", [1, 100, 200, 255])
def test_gap_ends_trust_in_aliases_until_the_rebirth(before, lost):
    bench, node = born()
    send(bench, *[node.data("other", vib=1) for _ in range(before)])
    for _ in range(lost):
        node.row(1)
    assert send(bench, node.row(2)) + bench.wait(2) == ["unknown_alias"]
    assert asked(bench) == 1
    assert "birth of g/n/d is awaited, because messages were lost" in bench.problems()
    assert send(bench, *node.births(), node.row(3)) == [(2, 1, 70), (3, 1, 70)]
    assert (bench.wait(999), asked(bench), bench.problems()) == ([], 0, "")


@pytest.mark.parametrize("how", ["same connection", "reconnect", "restart"])
@pytest.mark.parametrize("before", [0, 3, 250])
def test_temperature_is_not_taken_for_vibration_after_a_missed_birth(how, before):
    bench, node = born()
    send(bench, *[node.row(0) for _ in range(before + (how == "same connection"))])
    node.names = ["hours", "temp", "vib"]
    node.births()
    {"reconnect": bench.intake.interrupt, "restart": bench.restart}.get(how, list)()
    results = send(bench, *[node.row(hours) for hours in range(1, 20)]) + bench.wait(2)
    assert set(results) == {"unknown_alias"}
    assert asked(bench) == 1
    assert send(bench, *node.births()) == [(19, 1, 70)]


def test_data_that_wait_for_a_lost_birth_are_not_read_with_the_next_one():
    bench, node = born()
    send(bench, node.births()[0], node.row(1))
    node.names = ["hours", "temp", "vib"]
    assert send(bench, node.births()[1]) == [(1, 1, 70), "unknown_alias"]


def test_named_data_are_used_after_a_gap_but_held_values_are_not():
    bench, node = born()
    node.data(temp=90)
    send(bench, node.data(named=True, hours=1, vib=2))
    assert bench.wait(2) + bench.wait(6) == [(1, 2, None)]


def test_missed_start_is_no_stop_and_the_rebirth_resumes_the_readings():
    bench, node = born(ASSET + RUNNING, run=0)
    assert bench.intake.idle() == {"a"}
    node.data(run=1)
    assert send(bench, node.row(1, named=True)) + bench.wait(2) + bench.wait(6) == []
    assert bench.intake.idle() == set(), "so it turns stale"
    assert send(bench, *node.births()) == [(1, 1, 70)]


def test_stop_is_believed_for_good_while_seq_has_no_gap():
    bench, node = born(ASSET + RUNNING, run=0)
    for hours in range(1, 5):
        bench.intake.idle()
        bench.send(*node.row(hours), at=hours * 100 * HOUR)
        assert (bench.intake.idle(), bench.problems()) == ({"a"}, "")


def test_silent_node_is_asked_after_a_restart_and_then_ever_more_seldom():
    bench, _ = born()
    bench.restart()
    times = []
    for second in range(0, 1000, 5):
        bench.wait(5)
        times += [second] * asked(bench)
    assert [b - a for a, b in pairwise(times)] == [60, 120, 240, 480]
    assert "has had no answer" in bench.problems()
    assert "spBv1.0/g/NCMD/n" in bench.problems()


def test_without_rebirth_requests_status_says_what_to_do():
    bench, node = born(ASSET + "rebirth = false")
    bench.restart()
    assert send(bench, node.row(1)) + bench.wait(999) == ["unknown_alias"]
    assert asked(bench) == 0
    assert "rebirth = false" in bench.problems()
    assert "request a rebirth from SCADA" in bench.problems()


@pytest.mark.parametrize(("rebirth", "result"), [("false", (1, 1, 70)), ("true", "unknown_alias")])
def test_aliases_that_the_first_release_saved_last_one_run_if_it_cannot_ask(rebirth, result):
    bench, node = Bench(f"{ASSET}rebirth = {rebirth}"), Node()
    birth = {"types": dict.fromkeys(node.names, 10), "aliases": dict(enumerate(node.names))}
    bench.store = {"format/sparkplug": json.dumps({"g/n/d": birth}).encode()}
    bench.restart()
    assert send(bench, node.row(1)) == [result]
    bench.restart()
    assert send(bench, node.row(2)) == ["unknown_alias"]


def test_gap_at_one_node_leaves_anothers_values_alone():
    bench, node = born(ASSET.replace("DDATA/n/d", "#"))
    for seq in 5, 3:
        payload = Payload(START * 1000, (Metric("flow", DataType.DOUBLE, 1.0),), seq)
        bench.send("spBv1.0/g/NDATA/m", codec.encode(payload))
    send(bench, node.data(hours=1))
    assert bench.wait(6) == [(1, 1, 70)]


def test_devices_that_an_acl_hides_do_not_cause_rebirths_for_ever():
    (bench, node), rebirths, ages = born(), 0, []
    for hours in range(1, 40):
        node.data("hidden", vib=1)
        ages += [one[0] for one in send(bench, node.row(hours)) + bench.wait(10)]
        if asked(bench):
            rebirths += 1
            send(bench, *node.births())
    assert rebirths == 3
    assert ages[-30:] == list(range(10, 40))
    assert "ACL" in bench.problems()


def test_asset_that_is_added_later_gets_a_rebirth_and_disturbs_no_other():
    bench, node = born()
    bench.add("b", ASSET)
    assert send(bench, node.data(hours=1)) + bench.wait(6) == [(1, 1, 70), ("b", "no_values")]
    assert asked(bench) == 1


@pytest.mark.slow
def test_birth_of_several_megabytes_is_read():
    bench, node = Bench(ASSET), Node()
    name = "Area/Line/Cell/" * 6
    messages = node.births([Metric(f"{name}{n}", 10, 0.0, alias=9 + n) for n in range(20_000)])
    assert len(messages[1][1]) > 2 << 20
    assert send(bench, *messages, node.row(1)) == [(0, 1, 70), (1, 1, 70)]


def test_birth_past_the_limit_is_said_once_and_not_asked_for_again(caplog):
    bench, node = born()
    for _ in range(2):
        first, (topic, payload) = node.births([Metric("blob", DataType.STRING, "x" * MAX_BYTES)])
        assert send(bench, first, (topic, payload[: MAX_BYTES + 1])) == ["too_large"]
        assert send(bench, node.row(1)) + bench.wait(1e6) == ["unknown_alias"]
        bench.intake.interrupt()
    assert (bench.wait(1e6), asked(bench), len(caplog.records)) == ([], 0, 1)
    assert "12 MiB or 100,000 metrics" in bench.problems()
    assert send(bench, *node.births()) == [(1, 1, 70)]


class TestWithoutSeq:
    KEPWARE = 'topic = "t"\nformat = "kepware"\n' + RUNNING

    def idle_after(self, bench, at, **tags):
        bench.intake.idle()
        bench.send("t", kepware(at, **tags), at)
        return bool(bench.intake.idle())

    def test_stop_is_doubted_when_the_meter_goes_on(self):
        bench = Bench(self.KEPWARE)
        assert self.idle_after(bench, 0, run=0, hours=5, vib=0, temp=1)
        idle = [self.idle_after(bench, n * HOUR, hours=5 + n, vib=n) for n in (1, 2, 3)]
        assert idle == [True, False, False]
        assert "a start may have been missed" in bench.problems()
        assert self.idle_after(bench, 4 * HOUR, run=0)
        assert not bench.problems()

    def test_meter_that_stands_still_proves_the_stop(self):
        bench = Bench(self.KEPWARE)
        self.idle_after(bench, 0, run=0, hours=5, vib=0, temp=1)
        bench.restart()
        assert self.idle_after(bench, 999 * HOUR, temp=2)

    @pytest.mark.parametrize(
        ("hours", "restart", "idle"), [(23, False, True), (25, False, False), (1, True, False)]
    )
    def test_without_a_meter_it_lasts_for_hold_and_no_outage(self, hours, restart, idle):
        bench = Bench(self.KEPWARE, profile(dated=True))
        self.idle_after(bench, 0, run=0, vib=0, temp=1)
        if restart:
            bench.restart()
        assert self.idle_after(bench, hours * HOUR, temp=2) == idle == (not bench.problems())

    def test_retained_flag_confirms_the_stop_after_a_restart(self):
        bench = Bench(f'topic = "p/+"\nformat = "value"\n{RUNNING}', profile(dated=True))
        bench.send("p/run", 0)
        bench.restart()
        bench.send("p/run", 0, retained=True)
        assert bench.intake.idle() == {"a"}

    def test_start_in_a_rejected_message_is_not_lost(self):
        bench = Bench(self.KEPWARE)
        bench.send("t", kepware(0, run=0, hours=5, vib=0, temp=1))
        assert bench.send("t", kepware(60, run=1, vib="high"), 60) == ["wrong_type"]
        assert bench.send("t", kepware(120, hours=6, vib=2), 120) + bench.wait(6) == [(6, 2, None)]
