"""The `edge-train fit` command that makes a model's successor from an export."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from edge_agent.admin.export import Exported
from edge_agent.prognosis.model import FittedModel
from edge_agent.text import counted, listed

_SIGNALS = "running", "window", "reduce"
_FROM_THE_PROFILE = "unit", "time", "readings", "conditions", "time_unit", *_SIGNALS
_OF_THE_STATE = "state", "threshold", "degradation", "measurement", "param"
_WORK = "failure", "replacement", "repair"


def needs_log(done: Exported) -> bool:
    """Whether `fit` needs the log. It does not if each unit is one whole life of known age."""
    threshold = _options(done).get("threshold")
    if not done.profile.columns.readings:
        return True
    if done.profile.wear and done.profile.wear.first_age == "unknown":
        return bool(done.log)  # the successor must not take the machine's meter for the part's
    for unit in done.units:
        life, *later = unit.lives
        age_is_known = life.began == "new" and not life.start
        below = threshold is not None and not unit.lowest <= threshold <= unit.highest
        if later or not age_is_known or (life.ended == "failure" and below):
            return bool(done.log)
        if unit.truncated and done.profile.columns.dated:
            return bool(done.log)
    return False


def fit_command(done: Exported, data: Path, log: Path | None) -> list[str]:
    profile, columns = done.profile, done.profile.columns
    options: dict[str, Any] = {
        "unit": columns.unit or "unit",
        "time": columns.time,
        "readings": _names(columns.readings),
        "conditions": _names(columns.conditions),
    }
    if profile.time_unit != ("hours" if columns.dated else columns.time):
        options["time_unit"] = profile.time_unit
    options |= {name: profile.signals[name] for name in _SIGNALS if name in profile.signals}
    options |= _options(done)
    if log and (kinds := {entry.event for entry in done.log}.intersection(_WORK)):
        options |= {"events": log, "event_unit": "unit", "event_time": "time"}
        options |= {kind: f"event={kind}" for kind in _WORK if kind in kinds}
    elif "threshold" not in options:
        running = [unit.name for unit in done.units if unit.lives[-1].ended != "failure"]
        options["survivors"] = _names(tuple(running))
    command = ["edge-train", "fit", *([str(data)] if columns.readings else [])]
    for name, value in options.items():
        if isinstance(value, Mapping):
            value = [f"{key}={number}" for key, number in value.items()]
        for each in value if isinstance(value, list) else [value]:
            command += [f"--{name.replace('_', '-')}", str(each)]
    return [*command, "-o", "new.rul"]


def cautions(done: Exported) -> list[str]:
    """What the command cannot repeat, or what it may get wrong."""
    model, notes = done.model, []
    if model is None:
        notes.append("The model's file cannot be read. Add the options that it was fitted with.")
    elif "options" not in model.record:
        notes.append("The model does not record its options. Add any that the command lacks.")
    if model and _needs_state(model):
        notes.append(
            "The model learned from a true state, which the gateway does not have. The command "
            "leaves out the options for that state."
        )
    unreported = sum(
        life.ended == "replacement" and life.closed_by is not None and not life.closed_by.told
        for life in done.lives
    )
    if "threshold" not in _options(done):
        failures = any(life.ended == "failure" for life in done.lives)
        if failures and unreported:
            notes.append(
                f"{counted(unreported, 'noticed replacement')} count as made before a failure. "
                "Where the part had failed, change the event in the log to failure."
            )
    if truncated := [unit.name for unit in done.units if unit.truncated]:
        notes.append(f"The first readings of {listed(truncated)} were dropped at the size limit.")
    return notes


def _options(done: Exported) -> dict[str, Any]:
    """The model's own options, as far as they hold for its kept readings."""
    if (model := done.model) is None:
        return {}
    options = dict(model.record.get("options") or _evident_options(model))
    if model.profile.wear and not model.profile.wear.acts:
        options["split"] = "none"
    left_out = (*_FROM_THE_PROFILE, *(_OF_THE_STATE if _needs_state(model) else ()))
    return {name: value for name, value in options.items() if name not in left_out}


def _evident_options(model: FittedModel) -> dict[str, Any]:
    """For a model that does not record its options."""
    options, spec = dict[str, Any](), model.spec
    if (threshold := model.record.get("trained_on", {}).get("threshold")) is not None:
        options["threshold"] = threshold
    if "auto" not in model.record and spec.kind != "blend":
        options["method"] = spec.kind
        if spec.kind == "particle" and threshold is not None:
            options["degradation"] = spec.parts["law"].kind
    return options


def _needs_state(model: FittedModel) -> bool:
    """Whether its threshold and law are of a state that is none of its readings."""
    if "options" in model.record:
        return model.record["options"].get("state") not in (None, *model.profile.columns.inputs)
    threshold, familiar = (
        model.record.get("trained_on", {}).get("threshold"),
        model.profile.familiar,
    )
    if threshold is None:
        return False
    if sensor := model.spec.parts.get("sensor"):
        return sensor.kind != "direct"
    return bool(familiar and not familiar[0][0] <= threshold <= familiar[0][1])


def _names(names: tuple[str, ...]) -> list[str]:
    """The values for a flag that takes a list. A name with a comma needs the flag to itself."""
    return [*names] if not names or any("," in name for name in names) else [",".join(names)]
