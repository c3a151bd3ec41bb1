"""Mistakes that a user can mend. Each message names the place, the cause and the fix."""

from collections.abc import Iterable
from difflib import get_close_matches


class UserError(ValueError):
    """Something in the user's files or options is wrong. Commands print it and exit with 2."""


class RejectedReading(UserError):
    """A reading that cannot be used. It changed nothing.

    `reason` is a short fixed word, such as `out_of_order`, under which health counts it.
    """

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason

    def __str__(self) -> str:
        return str(self.args[1])


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return ` Did you mean "x"?` for the known name nearest to `name`, or nothing."""
    spellings = {other.casefold(): other for other in known}
    near = get_close_matches(name.casefold(), spellings, n=1)
    return f' Did you mean "{spellings[near[0]]}"?' if near else ""
