"""Detect that the readings keep disagreeing with the particles, so that the filter can restart."""

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.particle.residual_model import Channel, Observation

_OUTLIERS_IN_A_ROW = 3  # that make a lasting change
_FORGETTING = 0.95  # the factor on the sum of standardised innovations, at each reading
_BIAS_LIMIT = 4.5 / (1 - _FORGETTING**2) ** 0.5  # 4.5 standard deviations of that sum


class ChangeDetector:
    def __init__(self, channels: tuple[Channel, ...], life: float, memory: Memory) -> None:
        # A change must outlast the correlation of the noise to count as lasting.
        self._shortest = min(2 * max(channel.correlation_time for channel in channels), life / 50)
        # Outliers in a row; the age at their first; whether any reading has been an inlier.
        self._run = memory.array("outlier_run", 3)
        self._sums = memory.array("innovation_sums", len(channels))

    @property
    def has_inlier(self) -> bool:
        return bool(self._run[2])

    def lasting_change(self, age: float, observations: list[Observation]) -> bool:
        """Count one more reading. Until one has been an inlier, any outlier is a change."""
        if not mostly_outliers(observations):
            if observations:
                self._run[0], self._run[2] = 0, 1
            return False
        count, since, has_inlier = self._run.tolist()
        count, since = count + 1, since if count else age
        self._run[:2] = count, since
        return not has_inlier or (count >= _OUTLIERS_IN_A_ROW and age - since >= self._shortest)

    def biased(self, observations: list[Observation]) -> bool:
        """Sum the innovations. True, once, when those of most channels have long had one sign."""
        biased = 0
        for observation in observations:
            total = _FORGETTING * self._sums.item(observation.channel) + observation.score
            self._sums[observation.channel] = total
            biased += abs(total) > _BIAS_LIMIT
        if 2 * biased <= len(observations):
            return False
        self._sums.fill(0.0)
        return True


def mostly_outliers(observations: list[Observation]) -> bool:
    return 2 * sum([observation.outlier for observation in observations]) > len(observations)
