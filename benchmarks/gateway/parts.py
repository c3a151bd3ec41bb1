"""The measurements. Each takes the folder of the models, and prints its figures."""

import json
import sys
import time
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.gateway.plant import Plant, Run, Sent, readings
from benchmarks.gateway.rig import Process, rig
from edge_agent import load_model
from edge_agent.prognosis.method import Floats

_IMPORTS = """
import click, numpy, onnxruntime, paho.mqtt.client, sqlite3, ssl, time
print("imported", flush=True)
time.sleep(600)
"""


class Speed(NamedTuple):
    rate: float
    """Readings a second."""
    cpu: float
    """Seconds a reading."""

    def __str__(self) -> str:
        return f"{self.rate:,.0f} a second, {self.cpu * 1e6:.0f} us of CPU each"


def speed(models: Path) -> None:
    """Durable readings a second with 1000 assets, against a bare paho echo; and latency."""
    model, stream = models / "crack.rul", readings(1000, 120)
    with rig() as one, rig() as second, rig() as third:
        rivals = {
            "Echo, MQTT 5": (second.plant, second.echo("MQTTv5")),
            "Echo, MQTT 3.1.1": (third.plant, third.echo("MQTTv311")),
            "The agent, MQTT 5": (one.plant, one.agent(model, 1000)),
        }
        first = list(islice(stream, 5000))
        _check_answers(model, first, one.plant.send(first, keep=True))
        speeds: dict[str, list[Speed]] = {name: [] for name in rivals}
        for _ in range(5):
            batch = list(islice(stream, 12_000))
            for name, (plant, process) in rivals.items():
                measured, run = _saturate(plant, process, batch)
                speeds[name].append(measured)
        print(f"The agent, MQTT 5: {(us := _middle(speeds.popitem()[1]))}")
        for name, them in zip(speeds, map(_middle, speeds.values()), strict=True):
            share = f"{us.rate / them.rate:.0%} of its rate; {them.cpu / us.cpu:.0%} by CPU"
            print(f"{name}: {them}. The agent has {share}")
        print(f"Latency, saturated with 2000 waiting: {_latency(run)}")
        for rate in 10, 100, round(us.rate / 2, -2):
            run = one.plant.send(islice(stream, int(10 * rate)), rate)
            print(f"Latency at {rate:,.0f} a second: {_latency(run)}")
    with rig() as one:
        agent, stream = one.agent(models / "auto.rul", 1000), readings(1000, 20)
        one.plant.send(islice(stream, 5000))
        print(f"The agent with an auto model: {_saturate(one.plant, agent, stream)[0]}")


def memory(models: Path) -> None:
    """Resident memory with one asset, against the libraries' imports; and of each further asset."""
    with rig() as one:
        bare = one.start([sys.executable, "-c", _IMPORTS])
        while "imported" not in (one.folder / "log").read_text():
            time.sleep(0.1)
        floor = np.array([bare.resident, bare.private]) / 1e6
    print("The imports alone: {:.1f} MB, of which private {:.1f}".format(*floor))
    for name in "crack", "auto":
        single, many = (_memory(models / f"{name}.rul", assets) / 1e6 for assets in (1, 2001))
        more = "{:.1f} MB more, of which private {:.1f}".format(*single - floor)
        print(f"{name}: one asset {more}; each further asset {(many - single)[0] / 2:.1f} KB")


def scale(models: Path) -> None:
    """10,000 assets against 1000: time a reading, start-up with a store, and memory."""
    model, figures = models / "crack.rul", []
    for assets in 1000, 10_000:
        with rig() as one:
            agent, stream = one.agent(model, assets), readings(assets, 50)
            one.plant.send(islice(stream, 2 * assets))
            measured = _saturate(one.plant, agent, islice(stream, 30_000))[0]
            resident = agent.resident
            agent.close()
            began = time.monotonic()
            one.agent(model, assets)
            start = time.monotonic() - began
        print(f"{assets:,} assets: {measured}; online in {start:.1f} s; {resident / 1e6:.0f} MB")
        figures.append(np.array([1 / measured.rate, measured.cpu, start, resident]))
    ratios = "time a reading {:.2f}x, CPU a reading {:.2f}x, start-up {:.1f}x, memory {:.1f}x"
    print(f"Ten times the assets: {ratios.format(*figures[1] / figures[0])}")


def idle(models: Path) -> None:
    """The share of a core that 1000 assets take while no reading comes."""
    with rig() as one:
        agent = one.agent(models / "crack.rul", 1000)
        one.plant.send(readings(1000, 2))
        time.sleep(3)
        cpu, written = agent.cpu, agent.written
        time.sleep(30)
        print(f"{(agent.cpu - cpu) / 30:.2%} of a core; {agent.written - written} bytes written")


def disk(models: Path) -> None:
    """Bytes written a reading, as the kernel counts them."""
    # The cost follows from how many readings share a commit, so a fast plant with a short interval
    # stands for a slow one with a long interval. Each case lasts through the trackers' checkpoints.
    for assets, each, together in (10, 300, 1), (30, 300, 10), (100, 300, 100):
        with rig() as one:
            agent = one.agent(models / "crack.rul", assets, commit_interval=together / 2000)
            stream, written = readings(assets, each, 0.25), agent.written
            while batch := list(islice(stream, together)):
                one.plant.send(batch)
            each_reading = (agent.written - written) / (assets * each)
        print(f"{together:>3} sent together: {each_reading / 1e3:4.1f} KB written a reading")


def growth(models: Path) -> None:
    """Resident memory over a million readings of 1000 assets, and the start that follows."""
    model = models / "crack.rul"
    with rig() as one:
        agent, stream = one.agent(model, 1000), readings(1000, 1051, 0.1)
        one.plant.send(islice(stream, 50_000))
        before, written = agent.resident, agent.written
        for _ in range(10):
            one.plant.send(islice(stream, 100_000))
            print(f"{(agent.resident - before) / 1e6:+.2f}", end=" ", flush=True)
        print(f"MB after each 100,000, from {before / 1e6:.1f} MB after the first 50,000")
        print(f"Written: {(agent.written - written) / 1e9:.1f} KB a reading")
        agent.close()
        print(f"The store: {(one.folder / 'state/store.db').stat().st_size / 1e6:.0f} MB")
        began = time.monotonic()
        one.agent(model, 1000)
        online = time.monotonic() - began
        one.plant.send(stream)
        caught_up = time.monotonic() - began
        print(f"A restart: online in {online:.1f} s, all assets answered in {caught_up:.1f} s")


def _saturate(plant: Plant, process: Process, stream: Iterable[Sent]) -> tuple[Speed, Run]:
    cpu = process.cpu
    run = plant.send(stream)
    return Speed(len(run.delays) / run.seconds, (process.cpu - cpu) / len(run.delays)), run


def _middle(speeds: list[Speed]) -> Speed:
    return Speed(*map(median, zip(*speeds, strict=True)))


def _latency(run: Run) -> str:
    return "p50 {:.1f} ms, p99 {:.1f} ms".format(*np.percentile(run.delays, [50, 99]) * 1e3)


def _memory(model: Path, assets: int) -> Floats:
    with rig() as one:
        agent = one.agent(model, assets)
        one.plant.send(readings(assets, 100 if assets == 1 else 12))
        return np.array([agent.resident, agent.private], float)


def _check_answers(path: Path, sent: list[Sent], run: Run) -> None:
    model = load_model(path)
    trackers = {name: model.track(name) for name in run.answers}
    for name, reading in sent:
        expected = trackers[name].update(json.loads(reading)).as_dict()
        if json.loads(run.answers[name].pop(0)) | {"timestamp": None} != expected:
            raise SystemExit(f"The agent's forecast for {name} is not the library's: {expected}")
    print(f"The first {len(sent):,} forecasts equal those of the library's trackers.")
