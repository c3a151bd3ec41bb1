"""Forecast from one part's own history and a threshold (after Baraldi, Cadini et al. 2013).

This is Bayesian model averaging: hypotheses about the trend are drawn from their posterior and
extrapolated to the threshold. There is no forecast until nearly all of them show wear.
"""

import math
from statistics import NormalDist

import numpy as np

from edge_agent.prognosis.history import FEWEST_FOR_OUTLIERS, Bins, History
from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.method import LEVELS, Estimate, Floats, Specification
from edge_agent.prognosis.trend.hypotheses import Draws, Hypotheses

_BINS = 28
_RESOLUTION = 0.001  # of the distance from the first readings to the threshold
_COARSEST_STEP = 0.1  # of that distance: a larger step in a steady signal is no rounding
# Each pair is what it takes to enter a status, and to stay in it.
_WEAR_PROBABILITY = 0.98, 0.5
_FAILURE_PROBABILITY = 0.9, 0.5
_WORN = 0.3, 0.15  # of the distance to the threshold
_WEAR_RUN = 3  # readings in a row that must show wear before the first forecast
_RATE_SPREAD, _PACE_SPREAD = 0.7, 0.7
_SLOPE_SPREAD, _CURVED_SLOPE_SPREAD = 0.02, 0.1
_NEVER = 1e4  # times the history's length

# The same evenly spread numbers serve at every reading, so forecasts do not jitter.
_DRAWS = 600
_UNIFORM = (np.arange(_DRAWS) + 0.5) / _DRAWS
_NORMAL = np.array([NormalDist().inv_cdf(level) for level in _UNIFORM])[
    (np.outer(np.sqrt([2, 3, 5, 7, 11]), np.arange(1, _DRAWS + 1)) % 1).argsort().argsort()
]


class Trend:
    """Settings: `threshold`, and `direction`: 1 rising, -1 falling, 0 as the part first shows."""

    def __init__(self, spec: Specification) -> None:
        self.threshold = float(spec.settings["threshold"])
        self.direction = float(np.sign(spec.settings["direction"]))

    def start(self, memory: Memory) -> "TrendEstimator":
        return TrendEstimator(self, memory)


class TrendEstimator:
    def __init__(self, method: Trend, memory: Memory) -> None:
        self._method = method
        self._history = History(memory, _BINS)
        self._distance = memory.array("distance", 1)  # from first readings to threshold; signed
        self._smallest_step = memory.array("smallest_step", 1, math.inf)
        self._repeats = memory.array("repeats", 1)
        self._wear_run = memory.array("wear_run", 1)  # readings in a row that show wear
        self._failed = memory.array("failed", 1, dtype=np.bool_)

    def update(self, age: float, readings: Floats, conditions: Floats) -> Estimate:
        """Add the reading to the history, draw trends that fit it, and extrapolate them."""
        if measured := not math.isnan(readings[0]):
            self._record(age, float(readings[0]))
        bins = self._history.bins()
        if self._history.count < FEWEST_FOR_OUTLIERS or len(bins.age) < FEWEST_FOR_OUTLIERS - 1:
            return Estimate("learning", None)
        now = float(bins.last[-1])
        span, distance = now - float(bins.first[0]), float(self._distance[0])
        distance = math.copysign(max(abs(distance), 1e-4 * float(bins.noise.max())), distance)
        scaled = self._rescale(bins, now, span, distance)
        draws = Hypotheses(scaled, self._resolution() / abs(distance)).draw(_UNIFORM, _NORMAL)

        levels = np.sort(draws.level)[[_DRAWS // 20, _DRAWS // 2, -1 - _DRAWS // 20]]
        low, median, high = sorted((self._method.threshold + distance * levels).tolist())
        state = low, median, high
        self._failed[0] = (draws.level >= 0).mean() >= _FAILURE_PROBABILITY[int(self._failed[0])]
        if self._failed[0]:
            return Estimate("failed", None, state)
        if not self._confirm_wear(draws, scaled, float(levels[0]), measured):
            return Estimate("learning", None, state)
        times = passage_times(draws)[(draws.level < 0) & (draws.slope > 0)]
        life = _remaining(times * span, age - now)
        return Estimate("suspect" if self._history.last_is_outlier else "ok", life, state)

    def _confirm_wear(self, draws: Draws, bins: Bins, level: float, measured: bool) -> bool:
        """Whether enough readings in a row have shown wear. Gives paused draws a slope."""
        forecasting = int(self._wear_run[0] >= _WEAR_RUN)
        if pace := _pace_if_worn(bins, level, _WORN[forecasting]):
            # Intermittent wear is expected to resume after a pause.
            usual = pace * np.exp(_PACE_SPREAD * _NORMAL[1])
            paused = draws.slope <= 0
            draws.slope[paused], draws.rate[paused] = usual[paused], 0.0
        if (draws.slope > 0).mean() < _WEAR_PROBABILITY[forecasting]:
            self._wear_run[0] = 0
        elif measured:
            self._wear_run += 1
        return bool(self._wear_run[0] >= _WEAR_RUN)

    def _record(self, age: float, value: float) -> None:
        history = self._history
        if history.count:
            step = abs(value - float(history.recent[-1]))
            if step:
                self._smallest_step[0] = min(step, self._smallest_step[0])
            else:
                self._repeats += 1
        history.add(age, value, tolerance=6 * self._resolution())
        if history.count == FEWEST_FOR_OUTLIERS:
            threshold = self._method.threshold
            distance = threshold - float(np.median(history.recent))
            size = max(abs(distance), 1e-9 * abs(threshold), 1e-100)
            self._distance[0] = math.copysign(size, self._method.direction or distance)

    def _resolution(self) -> float:
        """The smallest difference in level that means anything."""
        distance, step = abs(float(self._distance[0])), float(self._smallest_step[0])
        # A sensor that repeats itself exactly is rounding, to its smallest step.
        rounds = self._repeats[0] > self._history.count / 4 and step <= _COARSEST_STEP * distance
        return max(_RESOLUTION * distance, step / math.sqrt(12) if rounds else 0.0)

    def _rescale(self, bins: Bins, now: float, span: float, distance: float) -> Bins:
        """The bins as `Hypotheses` takes them, free of the user's units."""
        back = Bins(*(field[::-1] for field in bins))
        return Bins(
            age=(now - back.age) / span,
            value=np.clip((back.value - self._method.threshold) / distance, -1e4, 1e4),
            noise=back.noise / abs(distance),
            weight=back.weight,
            first=(now - back.last) / span,
            last=(now - back.first) / span,
        )


def _pace_if_worn(bins: Bins, level: float, enough: float) -> float:
    """The mean pace of wear, if `level` has left the early readings far behind; else 0."""
    start = float(bins.value[bins.last >= 0.85].mean())
    steps = np.sort(np.abs(np.diff(bins.value)))
    scatter = max(float(steps[len(steps) // 2]), float(bins.noise[-1]))
    # One jump alone is more often a change of load or of sensor. It may straddle a bin.
    jump = float((bins.value[:-2] - bins.value[2:]).max())
    gone = level - start
    return gone if gone > max(enough * abs(start), jump + 4 * scatter) else 0.0


def passage_times(draws: Draws) -> Floats:
    """When each hypothesis reaches the threshold."""
    distance = np.maximum(-draws.level, 1e-12)
    slope_spread = np.where(draws.rate > 0, _CURVED_SLOPE_SPREAD, _SLOPE_SPREAD)
    slope = np.maximum(draws.slope, 1e-12) * np.exp(slope_spread * _NORMAL[3])
    # No real curve is exactly exponential: it may go on to steepen faster or slower.
    rate = np.maximum(draws.rate * np.exp(_RATE_SPREAD * _NORMAL[3]), 1e-12)
    steady = np.minimum(np.log1p(rate * distance / slope) / rate, _NEVER)
    # A random walk shortens or stretches the distance. For a straight line, this log-normal factor
    # gives the mean and variance of the exact inverse Gaussian.
    spread = np.log1p(draws.walk * steady / distance**2)
    distance = distance * np.exp(np.sqrt(spread) * _NORMAL[4] - spread / 2)
    times: Floats = np.minimum(np.log1p(rate * distance / slope) / rate, _NEVER)
    return times


def _remaining(times: Floats, waited: float) -> Floats:
    """Quantiles of what is left of `times`, `waited` after the last usable reading."""
    left = np.sort(times[times > waited]) - waited
    if not len(left):
        return np.zeros_like(LEVELS)
    return np.interp(LEVELS * len(left) - 0.5, np.arange(len(left)), left)
