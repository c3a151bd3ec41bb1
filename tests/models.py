"""Small real models, made in milliseconds."""

from dataclasses import asdict

from edge_agent.bundle.writer import assemble, save_model
from edge_agent.prognosis.laws.wiener import Wiener
from edge_agent.prognosis.method import Specification
from edge_agent.prognosis.profile import Profile
from edge_agent.prognosis.reading import Columns
from training.methods.particle.passage import passage_table


def wiener_model(
    path=None,
    *,
    time="hours",
    readings=("wear",),
    conditions=(),
    dated=False,
    drift=0.01,
    volatility=0.05,
    noise_std=0.1,
    threshold=10.0,
    particles=200,
    seed=0,
):
    """A part that wears from 0 to `threshold`; the first reading measures the wear."""
    law, life = Wiener(drift=drift, volatility=volatility, initial_std=0.1), threshold / drift
    settings = {
        "particles": particles,
        "credibility": "none",
        "typical_life": life,
        "plausible_damage": [-10 * abs(threshold), 10 * abs(threshold)],
        "usual_conditions": [0.0] * len(conditions),
    }
    parts = {
        "law": Specification("wiener", asdict(law)),
        "sensor": Specification("direct", {"noise_std": noise_std}),
        "passage": passage_table(law, threshold, threshold > 0, life, 5 * life),
    }
    columns = Columns(
        unit="unit", time=time, readings=tuple(readings), conditions=tuple(conditions), dated=dated
    )
    profile = Profile(
        columns=columns,
        time_unit="hours",
        seed=seed,
        horizon=5 * life,
        typical_life=life,
        typical_step=1.0,
    )
    model = assemble(profile, Specification("particle", settings, parts=parts))
    if path is not None:
        save_model(model, path)
    return model
