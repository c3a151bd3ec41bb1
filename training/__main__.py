"""The entry point of `edge-train`, and of `python -m training`."""

import sys
from importlib.util import find_spec

from edge_agent.dependencies import exit_on_import_failure

_EXTRA = ("sklearn", "skl2onnx", "scipy", "onnx", "joblib", "matplotlib", "amqtt")


def main() -> None:
    if missing := [name for name in _EXTRA if find_spec(name) is None]:
        print(
            f"Error: edge-train needs the [train] extra; this install lacks {', '.join(missing)}. "
            'In the project\'s folder, run: pip install ".[train]". '
            "A gateway needs only edge-agent, which works without it.",
            file=sys.stderr,
        )
        raise SystemExit(2)
    with exit_on_import_failure():
        from training.cli.main import program

        program(prog_name="edge-train")


if __name__ == "__main__":
    main()
