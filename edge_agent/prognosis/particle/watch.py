"""Notice when the readings keep disagreeing with the particles, so the filter can start over."""

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.particle.evidence import Channel, Witness

_STRIKES = 3  # wild readings in a row that make a lasting change
_FADING = 0.95  # of the sum of leans, a reading
_ONE_SIDED = 4.5 / (1 - _FADING**2) ** 0.5  # 4.5 standard deviations of that sum


class Watch:
    def __init__(self, channels: tuple[Channel, ...], life: float, memory: Memory) -> None:
        # Correlated noise strays for a while, so a change must outlast it to count as lasting.
        self._patience = min(2 * max(channel.correlation_time for channel in channels), life / 50)
        # Wild readings in a row; the age at their first; whether any reading has yet agreed.
        self._record = memory.array(3)
        self._leans = memory.array(len(channels))

    @property
    def confirmed(self) -> bool:
        return bool(self._record[2])

    def lasting_change(self, age: float, witnesses: list[Witness]) -> bool:
        """Count one more reading. Until one has agreed, there is nothing to set against it."""
        if not mostly_wild(witnesses):
            if witnesses:
                self._record[0], self._record[2] = 0, 1
            return False
        strikes, since, confirmed = self._record.tolist()
        strikes, since = strikes + 1, since if strikes else age
        self._record[:2] = strikes, since
        return not confirmed or (strikes >= _STRIKES and age - since >= self._patience)

    def one_sided(self, witnesses: list[Witness]) -> bool:
        """Add these in. True, once, when most channels have long erred to one side."""
        leaning = 0
        for witness in witnesses:
            lean = _FADING * self._leans.item(witness.channel) + witness.lean
            self._leans[witness.channel] = lean
            leaning += abs(lean) > _ONE_SIDED
        if 2 * leaning <= len(witnesses):
            return False
        self._leans.fill(0.0)
        return True


def mostly_wild(witnesses: list[Witness]) -> bool:
    return 2 * sum([witness.wild for witness in witnesses]) > len(witnesses)
