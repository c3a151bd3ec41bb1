"""The lives in an asset's kept readings, as its resets and noticed events cut them."""

import math
from typing import Literal, NamedTuple

from edge_agent.assets.asset import gives_first_age
from edge_agent.assets.events import Event
from edge_agent.assets.state import AssetState
from edge_agent.config.schema import AssetSettings
from edge_agent.prognosis.profile import Profile
from edge_agent.store.records import KeyValues

Began = Literal["new", "repaired", "unknown"]
Ended = Literal["failure", "replacement", "repair", "running"]


class KeptLife(NamedTuple):
    """The readings from one piece of work to the next. Ages are those of the series."""

    asset: str
    series: int
    number: int
    """The payload's `life`."""
    start: float
    end: float
    """The next life's first reading, or else the last of the series."""
    installed: float
    """When the part was put in. A repair does not change that."""
    began: Began
    ended: Ended
    closed_by: Event | None
    """None for the last life of a series."""


def kept_lives(
    state: AssetState, saved: KeyValues, settings: AssetSettings | None, profile: Profile
) -> list[KeptLife]:
    """Oldest first. The readings of some may have been dropped at the store's limit."""
    lives = []
    number = state.publisher.life - state.series + 1 - sum(one.adds_life for one in state.events)
    began: Began = "new" if _first_age_is_known(state, settings, profile) else "unknown"
    for series in range(1, state.series + 1):
        start = installed = 0.0
        told_late = False
        for event in state.events.noticed(series):
            ended: Ended = "failure" if event.failed else "replacement"
            ended = "repair" if event.kind == "repair" else ended
            lives.append(
                KeptLife(
                    state.name, series, number, start, event.age, installed, began, ended, event
                )
            )
            start, number = event.age, number + event.adds_life
            began, installed = ("repaired", installed) if ended == "repair" else ("new", start)
            told_late |= event.told and event.kind == "suspected_replacement"
        if series == state.series:
            end = state.timeline.age or 0.0
            ended = "failure" if state.publisher.status == "failed" else "running"
        else:
            reset = saved.read(f"life/{state.name}/{series}", {})
            end = reset.get("age", math.inf)
            ended = "failure" if reset.get("failed") else "replacement"
        # A reset that came after a suspected replacement found the new part in place already.
        ended = "running" if told_late else ended
        lives.append(
            KeptLife(state.name, series, number, start, end, installed, began, ended, None)
        )
        began, number = "unknown" if told_late else "new", number + 1
    return lives


def _first_age_is_known(
    state: AssetState, settings: AssetSettings | None, profile: Profile
) -> bool:
    if state.began_new or (settings and gives_first_age(settings)):
        return True
    if profile.columns.dated or (settings and settings.input.signals.age_from_clock):
        return False
    return profile.wear is None or profile.wear.first_age == "given"
