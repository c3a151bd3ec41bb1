"""`python -m benchmarks.gateway [PART...]`"""

import compileall
import os
import tempfile
from pathlib import Path

import click

import edge_agent
from benchmarks.gateway import parts
from benchmarks.gateway.rig import OTHER_CORES
from edge_agent.bundle.writer import save_model

USUAL = ("speed", "memory", "scale", "idle", "disk")


def fit_models(folder: Path) -> None:
    """The paper's crack with 1000 particles and the learned likelihood; and `auto` on five cracks.

    So few failures give its costliest usual blend, with the surrogate in it.
    """
    from benchmarks.crack import core_model
    from training.data import simulation
    from training.fitting import fit_model

    save_model(core_model(), folder / "crack.rul")
    fleet = simulation.simulate(simulation.crack, 5, 0)
    auto = fit_model(
        fleet, unit="unit", time="time", readings="reading", state="state", threshold=7
    )
    save_model(auto, folder / "auto.rul")


@click.command()
@click.argument("names", nargs=-1, type=click.Choice([*USUAL, "growth"]))
@click.option("--models", type=Path, help="Keep the fitted models in this folder between runs.")
def main(names: tuple[str, ...], models: Path | None) -> None:
    """Measure the agent. With no part named, all run but growth, which takes some ten minutes."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = (models or Path(scratch)).absolute()
        if not (folder / "auto.rul").exists():
            folder.mkdir(parents=True, exist_ok=True)
            fit_models(folder)
        # As pip does. Compiling at each start would count in the memory and the time.
        compileall.compile_dir(Path(edge_agent.__file__).parent, quiet=1)
        os.sched_setaffinity(0, OTHER_CORES)
        for name in names or USUAL:
            part = getattr(parts, name)
            print(f"\n{part.__doc__}", flush=True)
            part(folder)


if __name__ == "__main__":
    main()
