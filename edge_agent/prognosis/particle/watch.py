"""Notice when the readings keep disagreeing with the particles, so the filter can start over."""

from edge_agent.prognosis.memory import Memory
from edge_agent.prognosis.particle.evidence import Witness

_STRIKES = 3  # wild readings in a row that make a lasting change
_FADING = 0.95  # of the sum of leans, a reading
_ONE_SIDED = 4.5 / (1 - _FADING**2) ** 0.5  # 4.5 standard deviations of that sum


class Watch:
    def __init__(self, memory: Memory, channels: int, patience: float) -> None:
        self._patience = patience
        # Wild readings in a row; the age at their first; whether any reading has yet agreed.
        self._record = memory.array(3)
        self._leans = memory.array(channels)

    @property
    def confirmed(self) -> bool:
        return bool(self._record[2])

    def agreed(self) -> None:
        self._record[0], self._record[2] = 0, 1

    def wild_for_long(self, age: float) -> bool:
        """Count one more wild reading. Until one has agreed, there is nothing to set against it."""
        strikes, since, confirmed = self._record.tolist()
        strikes, since = strikes + 1, since if strikes else age
        self._record[:2] = strikes, since
        return not confirmed or (strikes >= _STRIKES and age - since >= self._patience)

    def one_sided(self, witnesses: list[Witness]) -> bool:
        """Add these in. True, once, when most channels have long erred to one side."""
        leaning = 0
        for witness in witnesses:
            lean = _FADING * float(self._leans[witness.channel]) + witness.lean
            self._leans[witness.channel] = lean
            leaning += abs(lean) > _ONE_SIDED
        if 2 * leaning <= len(witnesses):
            return False
        self._leans.fill(0.0)
        return True
