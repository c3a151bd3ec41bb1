"""Cross-validation by unit, its scores and its verdict: one code for `fit` and `backtest`."""
