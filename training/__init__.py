"""Fit and backtest models offline. Needs the [train] extra.

>>> model = training.fit("wear.csv", "pump.rul", unit="pump", time="hours", readings=["vibration"])

What `__all__` lists is public and stays; everything else is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

# Importing edge_agent also turns ONNX Runtime's telemetry off.
from edge_agent.dependencies import import_failure

if TYPE_CHECKING:
    from training.backtesting import Backtest, backtest
    from training.fitting import fit

__all__ = ["Backtest", "backtest", "fit"]

_HOMES = {"Backtest": "backtesting", "backtest": "backtesting", "fit": "fitting"}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    try:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    except Exception as error:
        if message := import_failure(error):
            error.add_note(message)
        raise
