"""Resets over MQTT, and the schemas of everything a real agent publishes."""

import json
from dataclasses import replace
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from edge_agent.bundle.writer import assemble, save_model
from edge_agent.outputs.commands import BadCommand, Command, CommandHistory, parse_command
from edge_agent.outputs.sparkplug import METRICS
from edge_agent.prognosis.renewal.wear import WearIndex
from tests.broker import wait_for
from tests.gateway.plant import Bench, asset, numbers, reading, undisturbed
from tests.plant import kepware

ON = {"commands": {"reset": True}}
RESET = {"command": "reset", "id": "WO-1"}


def schema(name):
    document = json.loads((files("edge_agent.outputs") / "schemas" / f"{name}.json").read_text())
    Draft202012Validator.check_schema(document)
    return document


def replies(site, count, name="p"):
    received = site.scada.received[f"rul/gw1/{name}/reply"]
    wait_for(lambda: len(received) >= count, f"reply {count}")
    return [json.loads(payload) for payload in received]


@pytest.mark.slow
def test_reset_falls_between_the_readings_around_it_and_is_done_once(site, model):
    site.start(**ON)
    site.send("p", range(50, 60))
    site.scada.publish("rul/gw1/p/command", RESET | {"failed": True}, retain=True)
    site.send("p", range(3))
    site.scada.publish("rul/gw1/p/command", RESET)
    replies(site, 2)
    site.restart()
    assert [one["result"] for one in replies(site, 3)][:3] == ["done", "repeat", "repeat"]
    site.send("p", range(3, 5))
    new_life = site.scada.wait_forecasts("p", 16)[11:]
    assert numbers(new_life) == undisturbed(model, "p", map(reading, range(5)), resets=1)
    assert site.agent.status()["assets"]["p"]["life"] == 2
    assert site.agent.log.count("p: command WO-1: done.") == 1


def test_command_retained_before_the_agent_came_is_refused(site):
    site.prepare(**ON)
    site.scada.publish("rul/gw1/p/command", RESET, retain=True)
    site.agent.start()
    (reply,) = replies(site, 1)
    assert (reply["result"], reply["id"]) == ("refused", "WO-1")
    assert "retained" in reply["detail"]


@pytest.mark.slow
def test_commands_are_off_by_default_even_if_the_agent_receives_them(site):
    site.start(asset("p") | asset("all", topic="rul/#"))
    site.send("p", [1])
    site.scada.publish("rul/gw1/p/command", RESET)
    site.send("p", [2])
    assert [one["time"] for one in site.scada.wait_forecasts("p", 2)] == [1, 2]
    assert site.agent.status()["rejected"] == 0


def test_meter_that_runs_on_can_be_taken_from_zero(site):
    site.start(asset("p", from_zero=True), commands={"reset": True})
    site.send("p", [100])
    site.scada.publish("rul/gw1/p/command", RESET)
    site.send("p", [101, 103])
    assert [one["time"] for one in site.scada.wait_forecasts("p", 4)] == [100, 0, 0, 2]


def test_reset_right_after_a_start_leaves_no_reading_without_its_forecast(site):
    with Bench(site.folder) as bench:
        bench.send("p", range(5))
        bench.settle()
    with Bench(site.folder) as bench:
        bench.send("p", [5])
        assert bench.registry.behind
        bench.registry.reset("p", failed=False, from_zero=False)
        bench.settle()
        assert [one["time"] for one in bench.forecasts("p")] == [0, 1, 2, 3, 4, 5, 0]


@pytest.mark.slow
def test_every_published_payload_matches_the_schemas(site, tmp_path, model):
    noticing = replace(model.profile, wear=WearIndex(new=0.0, worn=10.0))
    save_model(assemble(noticing, model.spec), tmp_path / "m.rul")
    site.start(asset("p", format="kepware", stale_after="1s") | asset("worn"), **ON)
    for day in range(3):
        site.scada.publish("plant/p", kepware(day * 86_400, **reading(day)))
    site.scada.publish("plant/p", b"garbage")
    for n in range(33):
        site.scada.publish("plant/worn", {"hours": 9000 + n, "wear": 12 if n < 30 else n / 100})
    wait_for(lambda: any(one["status"] == "stale" for one in site.scada.forecasts("p")))
    for name, command in ("p", RESET), ("p", RESET), ("p", b"1"), ("worm", RESET):
        site.scada.publish(f"rul/gw1/{name}/command", command)
    assert 'Did you mean "worn"?' in replies(site, 1, "worm")[0]["detail"]
    site.restart()
    site.agent.stop()
    site.scada.wait_online(False)

    seen = {"forecast": [], "health": [], "reply": []}
    for topic, payloads in list(site.scada.received.items()):
        kind = topic.rsplit("/")[-1].replace("rul", "forecast")
        seen.get(kind, []).extend(map(json.loads, payloads))
    for kind, messages in seen.items():
        document = schema(kind)
        for message in messages:
            Draft202012Validator(document).validate(message)
        assert {key for message in messages for key in message} == set(document["properties"])
    assert {one["status"] for one in seen["forecast"]} >= {"ok", "learning", "stale", "failed"}
    assert {one["result"] for one in seen["reply"]} == {"done", "repeat", "refused"}


def test_sparkplug_has_a_metric_for_each_key():
    assert set(METRICS) == set(schema("forecast")["properties"])


@given(
    st.fixed_dictionaries(
        {"command": st.sampled_from(["reset", "reset", "stop", 1])},
        optional={
            "id": st.sampled_from(["a", "b", 7, "", None, True, "x" * 129]),
            "failed": st.sampled_from([True, False, "true"]),
            "from_zero": st.sampled_from([True, False, 1]),
        },
    )
    | st.just(RESET | {"fail": True})
    | st.just([RESET])
)
def test_parser_accepts_just_what_the_schema_does(command):
    try:
        accepted = bool(parse_command(json.dumps(command).encode()))
    except BadCommand:
        accepted = False
    assert accepted == Draft202012Validator(schema("command")).is_valid(command)


@pytest.mark.parametrize(
    "payload", [b"\xff", b"[" * 4000, b" " * 5000 + json.dumps(RESET).encode()]
)
def test_garbage_is_not_a_command(payload):
    with pytest.raises(BadCommand, match="such as"):
        parse_command(payload)


def test_double_click_is_a_repeat_and_a_later_repair_is_not():
    history, clicks = CommandHistory(), [("a", 0), ("b", 1), ("b", 100), ("c", 100)]
    results = [history.register(Command(name), at, retained=False)[0] for name, at in clicks]
    assert results == ["done", "repeat", "repeat", "done"]
