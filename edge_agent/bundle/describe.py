"""What a model file holds, for `edge-agent model inspect`."""

import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

from edge_agent.bundle.layout import FORMAT
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.model import FittedModel


def describe(model: FittedModel) -> dict[str, Any]:
    profile = asdict(model.profile)
    del profile["familiar"], profile["longest_still"]
    return {
        "model": model.checksum,
        "format": FORMAT,
        **profile,
        "method": _method(model.spec),
        **model.record,
    }


def describe_text(model: FittedModel) -> str:
    facts = describe(model)
    verdict = facts.pop("verdict", [])
    paragraphs = [textwrap.fill(sentence, 100) for sentence in verdict]
    return "\n".join([*_lines(facts, ""), *([""] if verdict else []), *paragraphs])


def _method(spec: Specification) -> dict[str, Any]:
    parts = {name: _method(part) for name, part in spec.parts.items()}
    return {"kind": spec.kind, **spec.settings, **parts}


def _lines(facts: Mapping[str, Any], indent: str) -> Iterator[str]:
    for key, value in facts.items():
        if value is None or value in ([], (), {}):
            continue
        label = f"{indent}{key}"
        if isinstance(value, Mapping):
            yield label
            yield from _lines(value, indent + "  ")
        else:
            yield f"{label:<25} {textwrap.shorten(_text(value), 300, placeholder=' ...')}"


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return f"{value:.5g}" if isinstance(value, float) else str(value)
