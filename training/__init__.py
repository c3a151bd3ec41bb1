"""Fit and backtest models offline. Needs the [train] extra."""

import edge_agent  # noqa: F401  (turns ONNX Runtime's telemetry off)
