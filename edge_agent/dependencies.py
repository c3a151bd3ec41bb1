"""Explain a dependency that cannot be imported, whichever one it is and however it fails."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb

_OWN_PACKAGES = ("edge_agent", "training", "firmware_config", "__main__")


def import_failure(error: BaseException) -> str | None:
    """A message for the user, if `error` was raised by importing a dependency; else None."""
    package = _failed_package(error)
    if package is None:
        return None
    from importlib.metadata import packages_distributions, version

    names = packages_distributions().get(package, [])
    label = f"{names[0]} {version(names[0])}" if names else package
    cause = " ".join(str(error).split())[:300].rstrip(".")
    return (
        f"The package {label} cannot be imported on Python {sys.version.split()[0]} "
        f"({type(error).__name__}: {cause}). It is missing, damaged, or does not suit the other "
        "installed packages. Install the tested versions: in the project's folder, run "
        f'{sys.executable} -m pip install --force-reinstall -c constraints.txt "{_extras(error)}"'
    )


@contextmanager
def exit_on_import_failure() -> Iterator[None]:
    """For a program's entry point: one message and exit status 2, instead of a traceback."""
    try:
        yield
    except Exception as error:  # a mismatch of versions can raise anything, not only ImportError
        if message := import_failure(error):
            print(f"Error: {message}", file=sys.stderr)
            raise SystemExit(2) from None
        raise


def _failed_package(error: BaseException) -> str | None:
    """The outermost dependency whose import was under way, or else the one that was not found."""
    candidates = [package for package, importing in _frames(error) if importing]
    if isinstance(error, ImportError) and error.name:
        candidates.append(error.name.partition(".")[0])
    foreign = [name for name in candidates if name not in _OWN_PACKAGES]
    return next((name for name in foreign if name not in sys.stdlib_module_names), None)


def _extras(error: BaseException) -> str:
    return ".[train]" if any(package == "training" for package, _ in _frames(error)) else "."


def _frames(error: BaseException) -> Iterator[tuple[str, bool]]:
    """For each frame of the traceback: its package, and whether a module's body was running."""
    for frame, _ in walk_tb(error.__traceback__):
        package = frame.f_globals.get("__package__") or frame.f_globals.get("__name__") or ""
        if package:
            yield package.partition(".")[0], frame.f_code.co_name == "<module>"
