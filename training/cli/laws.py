"""`edge-train laws`."""

import inspect
import textwrap
from collections.abc import Iterable

import click

from edge_agent.cli.base import example


@click.command(epilog=example("edge-train laws"))
def laws() -> None:
    """List the degradation laws, with their parameters and defaults."""
    from edge_agent.prognosis.laws.catalogue import find_law, law_names
    from training.data.inference import LOGIT_DEFAULTS
    from training.methods.particle.ensemble import HIDDEN, NETS
    from training.methods.particle.parameters import law_defaults

    click.echo("Laws, for --degradation. Fix a parameter with --param NAME=VALUE.\n")
    for name in law_names():
        law = find_law(name)
        settings = [f"{key}={value:g}" for key, value in law_defaults(name).items()]
        if threshold := getattr(law, "threshold", None):
            settings.append(f"(--threshold {threshold:g})")
        _entry(name, inspect.getdoc(law) or "", settings)
    click.echo("Measurement models, for --measurement.\n")
    _entry(
        "learned",
        "Bagged nets learn the readings from --state.",
        [f"nets={NETS}", f"hidden={HIDDEN}"],
    )
    _entry(
        "direct",
        "The first reading is the state, plus offset and noise.",
        ["noise_std", "offset=0"],
    )
    _entry(
        "logit",
        "logit(reading / thickness) = beta0 + beta1 logit(state / thickness) + noise.",
        [f"{key}={value:g}" for key, value in LOGIT_DEFAULTS.items()],
    )


def _entry(name: str, meaning: str, settings: Iterable[str]) -> None:
    click.echo(name)
    for text in " ".join(meaning.split()), "  ".join(settings):
        click.echo(textwrap.fill(text, 100, initial_indent="    ", subsequent_indent="    "))
    click.echo()
