"""`edge-agent status`."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from edge_agent.cli.base import example
from edge_agent.cli.config_flag import config_option

_EVENTS = {
    "reset": "reset",
    "replacement": "replacement noticed",
    "repair": "repair noticed",
    "suspected_replacement": "replacement suspected",
    "resumed": "the old level is back, so the old life goes on",
}


@click.command(epilog=example("edge-agent status", "edge-agent status --json --check"))
@config_option
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--check", is_flag=True, help="Exit with 1 unless it is online and has no problem.")
def status(path: Path, as_json: bool, check: bool) -> None:
    """Show the agent's health and each asset's latest forecast.

    If the agent is not running, this shows what it last stored.
    """
    from edge_agent.admin.status import agent_status
    from edge_agent.config.schema import load_config

    facts = agent_status(load_config(path))
    click.echo(json.dumps(facts, indent=2) if as_json else "\n".join(_lines(facts)))
    if check and (not facts["online"] or _problems(facts)):
        raise SystemExit(1)


def _lines(facts: dict[str, Any]) -> Iterator[str]:
    from edge_agent.cli.forecast_table import forecast_table

    if not facts["running"]:
        yield f"Agent {facts['id']} is not running. This is what it last stored."
    else:
        link = "online at" if facts["online"] else "NOT connected to"
        yield f"Agent {facts['id']} is running, {link} {facts['broker']}."
    reasons = ", ".join(f"{reason} {count:,}" for reason, count in sorted(facts["reasons"].items()))
    readings = f"Readings: {facts['accepted']:,} accepted, {facts['rejected']:,} rejected"
    yield f"{readings} ({reasons})." if reasons else f"{readings}."
    yield f"Store: {facts['store_mb']:g} MB; {facts['backlog']:,} forecasts wait to be sent."
    if facts["dropped_readings"] or facts["dropped_forecasts"]:
        readings, forecasts = facts["dropped_readings"], facts["dropped_forecasts"]
        yield f"Dropped: {readings:,} old readings, {forecasts:,} forecasts."
    yield ""
    if facts["assets"]:
        yield from forecast_table({n: asset["forecast"] for n, asset in facts["assets"].items()})
    else:
        yield "It has no assets. Add one with `edge-agent asset add`."
    if waiting := [f"- {n} {a['waiting']}" for n, a in facts["assets"].items() if a["waiting"]]:
        yield "\nNo forecast yet (`edge-agent probe` shows what the broker carries):"
        yield from waiting[:10]
    if events := _events(facts):
        yield "\nLatest replacements and repairs (UTC):"
        yield from events[-10:]
    if problems := _problems(facts):
        yield "\nProblems:"
        yield from (f"- {problem}" for problem in problems)


def _events(facts: dict[str, Any]) -> list[str]:
    lines = []
    for name, asset in facts["assets"].items():
        for event in asset.get("events", []):  # a running agent may be of an earlier release
            words = _EVENTS[event["event"]] + (" after a failure" if event["failed"] else "")
            if event["told"] and event["event"] != "reset":
                words += ", confirmed by a reset"
            lines.append(f"- {event['timestamp'][:19].replace('T', ' ')}  {name}: {words}")
    return sorted(lines)


def _problems(facts: dict[str, Any]) -> list[str]:
    assets = facts["assets"].items()
    return [*facts["problems"], *(f"{n}: {p}" for n, asset in assets for p in asset["problems"])]
