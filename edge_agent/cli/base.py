"""What both programs share: commands loaded on use, and errors without tracebacks."""

import os
import sys
from collections.abc import Mapping
from importlib import import_module
from typing import Any

import click

from edge_agent.errors import UserError


class _Mistake(click.ClickException):
    exit_code = 2


class Program(click.Group):
    """A top-level group. `homes` maps each command's name to its `module:attribute`."""

    def __init__(self, *args: Any, homes: Mapping[str, str], **kwargs: Any) -> None:
        super().__init__(*args, context_settings={"help_option_names": ["-h", "--help"]}, **kwargs)
        self._homes = homes

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self._homes)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self._homes:
            return None
        module, attribute = self._homes[cmd_name].split(":")
        command: click.Command = getattr(import_module(module), attribute)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        # The arrays are small: more BLAS threads only cost memory and idle CPU.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        try:
            return super().invoke(ctx)
        except UserError as error:
            raise _Mistake(str(error)) from error


def example(*lines: str) -> str:
    """An epilog for `--help` that click will not rewrap."""
    return "\b\nExample:\n" + "\n".join(f"  {line}" for line in lines)


def say(message: str) -> None:
    """Tell the user something on standard error; standard output is for results."""
    print(message, file=sys.stderr, flush=True)
