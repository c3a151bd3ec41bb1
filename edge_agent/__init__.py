"""Remaining useful life on the gateway.

>>> tracker = edge_agent.load_model("pump.rul").track("pump7")
>>> tracker.update({"hours": 1210, "vibration": 3.4}).rul

What `__all__` lists is public and stays; everything else is private.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING

# ONNX Runtime calls home by default, and reads this only when it is first imported.
os.environ["ORT_DISABLE_TELEMETRY"] = "1"

if TYPE_CHECKING:
    from edge_agent.bundle.reader import load_model
    from edge_agent.errors import RejectedReading, UserError
    from edge_agent.prognosis.forecast import Forecast
    from edge_agent.prognosis.laws.law import Law
    from edge_agent.prognosis.model import Model
    from edge_agent.prognosis.tracker import Tracker

__all__ = ["Forecast", "Law", "Model", "RejectedReading", "Tracker", "UserError", "load_model"]

# Loaded on first use, so that `edge-agent status` and `--help` need not wait for numpy.
_HOMES = {
    "Forecast": "prognosis.forecast",
    "Law": "prognosis.laws.law",
    "Model": "prognosis.model",
    "RejectedReading": "errors",
    "Tracker": "prognosis.tracker",
    "UserError": "errors",
    "load_model": "bundle.reader",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
