import json
import tomllib

import pytest

from edge_agent.config.inputs import parse_input
from edge_agent.inputs.discovery.catalog import Catalog
from edge_agent.inputs.discovery.suggest import suggest
from edge_agent.inputs.formats import FORMATS
from edge_agent.inputs.intake import Intake
from edge_agent.protocols.message import Message
from tests.plant import START, kepware, profile, published

MODEL = profile(readings=("vibration", "temperature"), typical_step=1.0)


def catalog_of(messages):
    catalog = Catalog("unit")
    for at, (topic, payload) in enumerate(messages):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        catalog.add(Message(topic, data, START + at))
    return catalog


def suggested(messages, model=MODEL, asset=None):
    ((name, table),) = tomllib.loads(suggest(catalog_of(messages), model, "m.rul", asset))[
        "assets"
    ].items()
    return name, table


@pytest.mark.parametrize("form", [*FORMATS, "nested"])
def test_suggestion_reads_the_right_machine_in_every_format(form):
    messages = []
    for pump in 7, 8, 9:
        rows = [{"RunHours": n, "Amps": n, "Vib_RMS": pump + n / 8, "Temp": n} for n in (1, 2, 3)]
        messages += published(form, f"pump{pump}", rows)[1]
    name, table = suggested(messages, asset="pump8")
    intake = Intake({})
    intake.add(name, parse_input(name, table), MODEL)
    readings = [one.result for m in messages for one in intake.receive(Message(*m, START))]
    assert [(r.age, *r.values) for r in readings] == [(n, 8 + n / 8, n) for n in (1, 2, 3)]


def test_tag_of_a_neighbour_is_not_borrowed():
    tags = {"L1.Pump7.Vib": 1, "L1.Pump7.Hours": 2, "L1.Pump8.Vib": 3, "L1.Pump8.Temp": 4}
    _, table = suggested([("t", kepware(0, **tags))], asset="pump7")
    assert table["tags"] == {"hours": "L1.Pump7.Hours", "vibration": "L1.Pump7.Vib"}


def test_numbered_sensors_are_not_mixed_up():
    model = profile(readings=("sensor_2", "sensor_12"), dated=True)
    name, table = suggested([("p/Fan3/data", {"Sensor1": 1, "Sensor12": 2, "Sensor2": 3})], model)
    assert (name, table["tags"]) == ("fan3", {"sensor_2": "Sensor2", "sensor_12": "Sensor12"})


def test_units_on_one_topic_get_a_match():
    rows = [{"unit": unit, "hours": 1, "vibration": 1, "temperature": 1} for unit in ("p1", "p2")]
    assert suggested([("t", row) for row in rows], asset="p2")[1]["match"] == {"unit": "p2"}


def test_fast_sensor_without_a_meter_gets_a_window_and_a_counted_age():
    _, table = suggested([("t", {"vibration": 1, "temperature": 1})] * 4)
    assert (table["window"], table["age"]) == (1, "clock")


def test_value_unlike_training_is_pointed_out():
    model = profile(readings=("vibration",), familiar=((0.0, 12.0),))
    assert "set a scale" in suggest(catalog_of([("t", {"vibration": 3400})]), model, "m.rul", None)


def test_listing_has_formats_rates_and_what_could_not_be_read():
    messages = [("k", kepware(2 * n, Vib=3.5)) for n in range(3)]
    lines = catalog_of([*messages, ("junk", b"\xff"), ("j", {"\x1b[2J": 1})]).lines()
    assert [" ".join(line.split()) for line in lines] == [
        "j (json)",
        "?[2J 1 once",
        "k (kepware)",
        "Vib 3.5 every 2 s",
        "junk (1 unreadable: not_utf8)",
    ]
