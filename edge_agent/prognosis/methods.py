"""Every method that a model file can name."""

from importlib import import_module

from edge_agent.errors import UserError
from edge_agent.prognosis.method import Method, Specification

# Named, not imported: a gateway loads only the methods that its models use.
METHODS = {
    "blend": "blend:Blend",
    "calendar": "calendar:Calendar",
    "particle": "particle.filter:ParticleMethod",
    "regression": "regression:Regression",
    "surrogate": "surrogate.filter:SurrogateMethod",
    "trend": "trend.estimator:Trend",
}


def build_method(spec: Specification) -> Method:
    if spec.kind not in METHODS:
        raise UserError(f'The method "{spec.kind}" is unknown here. Upgrade rul-edge-agent.')
    module, name = METHODS[spec.kind].split(":")
    build = getattr(import_module(f"edge_agent.prognosis.{module}"), name)
    method: Method = build(spec, build_method) if spec.kind == "blend" else build(spec)
    return method
