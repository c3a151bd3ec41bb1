"""The options of `fit` and `backtest`. Each field is a flag and a Python keyword."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from edge_agent.errors import UserError
from edge_agent.lives.options import EventOptions
from edge_agent.options import OptionSet, Range, option
from edge_agent.prognosis.alarm import AlarmRule
from edge_agent.prognosis.reading import Columns
from edge_agent.signals.settings import Running, WindowLength
from edge_agent.signals.units import unit_of_age
from edge_agent.signals.window import REDUCTIONS

METHODS = ("auto", "particle", "surrogate", "regression", "trend", "calendar")
CREDIBILITIES = ("none", "interval", "likelihood", "rmse")


@dataclass(frozen=True, kw_only=True)
class Options(EventOptions):
    unit: str | None = option(
        "The column that names each row's unit, or '*' if each column is a unit. Without it, "
        "each file is one unit.",
        "COL",
    )
    time: str | None = option("The column of ages or dates.", "COL")
    readings: tuple[str, ...] = option(
        "The sensor columns, which the gateway will receive.", "A,B", default=()
    )
    state: str | None = option("The column of true damage, known in training only.", "COL")
    pairs: Any = option("A table of laboratory pairs of state and readings.", "FILE")  # noqa: RUF009
    conditions: tuple[str, ...] = option(
        "The columns of operating conditions, such as load and speed.", "A,B", default=()
    )
    threshold: float | None = option(
        "The value of the state, or else of the first reading, at which a part has failed. "
        "Without it or a log, each unit failed at its last row.",
        "X",
    )
    survivors: tuple[str, ...] = option("Units that were still running.", "U1,U2", default=())
    running: str | None = option(
        "When the machine runs, such as 'Flow > 20'. Other rows make no reading, and with dates "
        "the age is in operating hours.",
        "EXPR",
    )
    window: str | None = option(
        "Reduce the rows of each such span to one reading: a duration such as 1h, or a number in "
        "the time column's unit.",
        "SPAN",
    )
    reduce: str | None = option("How a window is reduced.  [default: mean]", choices=REDUCTIONS)
    split: str = option(
        "Whether replacements and repairs that no log mentions are found from the readings, here "
        "and on the gateway.",
        default="auto",
        choices=("auto", "none"),
    )
    horizon: float | None = option(
        "How far ahead forecasts reach.", "T", within=Range(0, 10**15, excludes_low=True)
    )
    method: str = option("The forecasting method.", default="auto", choices=METHODS)
    degradation: str | None = option(
        "A law from `edge-train laws`. Implies the particle method.", "LAW"
    )
    measurement: str | None = option(
        "The measurement model: how readings depend on the state.",
        choices=("learned", "direct", "logit"),
    )
    param: Mapping[str, float] = option(
        "Fix a parameter; the others are fitted.", "NAME=VALUE", default={}
    )
    credibility: str = option(
        "How to weigh earlier forecasts into a particle forecast, to steady it.",
        default="none",
        choices=CREDIBILITIES,
    )
    surrogate: str | None = option(
        "The surrogate method's curve.", choices=("mlp", "double-exponential")
    )
    particles: int = option(
        "The number of particles for each asset.", "N", default=1000, within=Range(10, 10**6)
    )
    seed: int = option(
        "The same data and seed give the same model.", "S", default=0, within=Range(0, 2**63 - 1)
    )
    time_unit: str | None = option("The unit of age, as payloads name it.", "NAME")
    jobs: int | None = option(
        "The number of cores to use.  [default: all]", "N", within=Range(1, 4096, also=(-1,))
    )
    dask: str | None = option(
        "Use the Dask cluster at this address instead, such as tcp://10.0.0.5:8786.", "ADDRESS"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reduce and not self.window:
            raise UserError("--reduce needs a --window, such as --window 1h.")
        for name, parse in ("running", Running.parse), ("window", WindowLength.parse):
            try:
                if name in self.signals:
                    parse(self.signals[name])  # type: ignore[arg-type]
            except UserError as error:
                raise UserError(f'--{name} is "{getattr(self, name)}". {error}') from None

    def time_unit_of(self, columns: Columns) -> str:
        return unit_of_age(columns, self.time_unit or columns.time)

    @property
    def signals(self) -> dict[str, str | float]:
        """As `Profile.signals`."""
        window: str | float | None = self.window
        with suppress(ValueError):
            window = window and float(window)
        given = {"running": self.running, "window": window, "reduce": self.reduce}
        return {name: value for name, value in given.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class BacktestOptions(OptionSet):
    folds: int | None = option(
        "How many groups of units to hold out in turn.  [default: 4; up to 6 units, one each]",
        "K",
        within=Range(2),
    )
    lead_time: float | None = option(
        "How far ahead the alarm looks.  [default: a tenth of the typical life]",
        "T",
        within=Range(0, excludes_low=True),
    )
    warning: float = option(
        "The probability of failure within the lead time that raises a warning.",
        "P",
        default=AlarmRule.warning,
    )
    critical: float = option(
        "The probability that raises a critical alarm.", "P", default=AlarmRule.critical
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.alarm_rule()

    def alarm_rule(self) -> AlarmRule:
        return AlarmRule(lead_time=self.lead_time, warning=self.warning, critical=self.critical)


def chosen_method(options: Options, *, has_histories: bool) -> str:
    """The method that the options ask for. Raises `UserError` if they contradict each other."""
    implied = {
        "--degradation": "particle" if options.degradation else None,
        "--measurement": "particle" if options.measurement else None,
        "--credibility": "particle" if options.credibility != "none" else None,
        "--surrogate": "surrogate" if options.surrogate else None,
    }
    method, reason = options.method, f"--method {options.method}"
    for flag, wanted in implied.items():
        if wanted and method == "auto":
            method, reason = wanted, flag
        elif wanted and wanted != method:
            raise UserError(
                f"{flag} belongs to --method {wanted}, and does not go with {reason}. "
                "Leave one of them out."
            )
    if method == "auto" and not has_histories:
        if options.threshold is None or options.pairs is not None:
            raise UserError(
                "There are no histories to learn from. Name a data file; or give a known law "
                "with --degradation; or give only a --threshold, for --method trend."
            )
        method = "trend"
    if options.param and method in ("auto", "regression", "calendar"):
        raise UserError(
            f"--param {next(iter(options.param))} has no meaning for --method {method}. "
            "For --method particle, name the law with --degradation."
        )
    if options.pairs is not None and method not in ("auto", "particle"):
        raise UserError(f"--method {method} makes no use of --pairs. Use --method particle.")
    if options.survivors and (options.threshold is not None or not has_histories):
        raise UserError(
            "--survivors is for histories without a --threshold. With one, a unit that never "
            "reaches it counts as still running. Leave --survivors out."
        )
    if options.state and not has_histories and options.pairs is None:
        raise UserError("--state names a column of training data. Give histories or --pairs.")
    return method
