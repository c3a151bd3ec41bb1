"""The entry point of `edge-agent`, and of `python -m edge_agent`."""

from edge_agent.dependencies import exit_on_import_failure


def main() -> None:
    with exit_on_import_failure():
        from edge_agent.cli.main import main as program

        program(prog_name="edge-agent")


if __name__ == "__main__":
    main()
