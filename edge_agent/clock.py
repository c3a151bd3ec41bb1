"""A steady clock that survives reboots.

The wall clock may be wrong, or be set at any moment. The steady clock measures elapsed time: it
follows the kernel's uptime, and after a reboot adds the outage that the wall clock shows.
"""

import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

HOUR = 3600.0
DAY = 24 * HOUR
YEAR = 365 * DAY

_UPTIME = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)  # the first counts sleep too


class Moment(NamedTuple):
    wall: float
    steady: float
    trusted: bool = True
    """False after a reboot, while the wall clock may still be waiting for NTP."""


def uptime() -> float:
    return time.clock_gettime(_UPTIME)


def boot_id() -> str:
    with suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return str(round((time.time() - uptime()) / 60))


@dataclass
class Clock:
    """Its fields are saved with every commit."""

    boot: str = ""
    offset: float = 0.0
    """Steady time less uptime."""
    wall: float = 0.0
    steady: float = 0.0
    skew_before_boot: float | None = None
    """Wall less steady time when the gateway went down; None once the outage is known."""

    def start(self, boot: str, wall: float, up: float) -> None:
        if not self.boot:
            self.offset = wall - up
        elif boot != self.boot:
            if self.skew_before_boot is None:
                self.skew_before_boot = self.wall - self.steady
            outage = wall - self.wall
            self.offset = self.steady + (outage if 0 < outage < YEAR else 0.0) - up
        self.boot, self.wall, self.steady = boot, wall, up + self.offset

    def now(self) -> Moment:
        return self.moment(time.time(), uptime())

    def moment(self, wall: float, up: float) -> Moment:
        """The steady time for a wall time and an uptime that were read together."""
        if self.skew_before_boot is not None:
            skew = wall - (up + self.offset)
            if skew - (self.wall - self.steady) > 1:
                # A gateway with no clock battery learns only now for how long it was off.
                if 0 < (outage := skew - self.skew_before_boot) < YEAR:
                    self.offset += outage
                self.skew_before_boot = None
            elif up > DAY:
                self.skew_before_boot = None
        self.wall, self.steady = wall, up + self.offset
        return Moment(wall, self.steady, self.skew_before_boot is None)
