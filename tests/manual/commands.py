"""The command reference, from the commands themselves.

python -m tests.manual.commands > docs/reference/commands.md
"""

import inspect

import click

from edge_agent.cli.main import main as edge_agent
from training.cli.main import program as edge_train

SHARED = 3  # a flag that so many commands of a program take is listed once
OPENING = """# Commands

Results go to standard output, progress and logs to standard error. A mistake in files or options
gives one message with its fix, and exit status 2. Every command has `--help`, with an example.
"""


def commands(command, words):
    """Each command that can be run, with the words that name it."""
    if not isinstance(command, click.Group):
        yield words, command
        return
    context = click.Context(command)
    for name in command.list_commands(context):
        yield from commands(command.get_command(context, name), f"{words} {name}")


def programs():
    found = {"edge-train": edge_train, "edge-agent": edge_agent}
    return {name: dict(commands(program, name)) for name, program in found.items()}


def flags(command):
    context = click.Context(command)
    records = filter(None, (parameter.get_help_record(context) for parameter in command.params))
    return [(flag, " ".join(text.split())) for flag, text in records if flag.startswith("-")]


def table(rows):
    lines = [f"`{flag}` \0 {text}".replace("|", "\\|").replace("\0", "|") for flag, text in rows]
    return "\n".join(["| Option | |", "|---|---|", *(f"| {line} |" for line in lines)]) + "\n"


def sections(name, found):
    takers = {}
    for words, command in found.items():
        for flag in flags(command):
            takers.setdefault(flag, []).append(words.removeprefix(f"{name} "))
    groups = {}
    for flag, names in takers.items():
        if len(names) >= SHARED:
            groups.setdefault(tuple(names), []).append(flag)

    yield f"## {name}\n"
    for words, command in found.items():
        arguments = command.collect_usage_pieces(click.Context(command))[1:]
        summary = " ".join(inspect.cleandoc(command.help).split("\n\n")[0].split())
        yield f"**`{' '.join([words, *arguments])}`** {summary}\n"
        if own := [flag for flag in flags(command) if len(takers[flag]) < SHARED]:
            yield table(own)
    yield f"### Options that several {name} commands share\n"
    for names, rows in groups.items():
        yield f"For {', '.join(f'`{each}`' for each in names)}:\n"
        yield table(rows)


def reference():
    parts = [part for name, found in programs().items() for part in sections(name, found)]
    return "\n".join([OPENING, *parts])


if __name__ == "__main__":
    print(reference(), end="")
