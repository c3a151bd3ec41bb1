"""A dependency that cannot be imported gives one message, which names it and the fix."""

import os
import subprocess
import sys
from importlib.metadata import version

import pytest

from tests.models import wiener_model

FIT = "training fit part.csv --time hours --readings wear --state truth --threshold 3 -o new.rul"
REPLAY = "edge_agent replay part.rul part.csv"


def run_with(folder, package, source, *arguments):
    """Run Python with `package` replaced by a module that holds `source`."""
    (folder / "broken").mkdir()
    (folder / "broken" / f"{package}.py").write_text(source)
    environment = os.environ | {"PYTHONPATH": str(folder / "broken")}
    return subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, text=True
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "package", "source", "extras"),
    [
        (FIT, "skl2onnx", "from sklearn.utils import gone_in_this_version", ".[train]"),
        (FIT, "scipy", "raise ValueError('numpy.dtype size\\nchanged')", ".[train]"),
        (REPLAY, "numpy", "raise ImportError('libopenblas.so: no such file')", "."),
        (REPLAY, "click", "import os; os.gone", "."),
    ],
)
def test_command_names_the_package_and_the_fix(tmp_path, command, package, source, extras):
    wiener_model(tmp_path / "part.rul")
    rows = "".join(f"{hour},{hour / 10},{hour / 10}\n" for hour in range(40))
    (tmp_path / "part.csv").write_text(f"hours,wear,truth\n{rows}")
    done = run_with(tmp_path, package, source, "-m", *command.split())
    (message,) = [line for line in done.stderr.splitlines() if line.startswith("Error")]
    assert done.returncode == 2
    assert "Traceback" not in done.stderr
    assert "cannot be imported" in message
    assert message.endswith(f'-c constraints.txt "{extras}"')
    # scikit-learn may be the package that imports scipy first.
    culprits = [package, "scikit-learn"] if package == "scipy" else [package]
    assert any(f"{name} {version(name)} " in message for name in culprits)


def test_python_callers_get_the_error_with_the_same_advice(tmp_path):
    done = run_with(tmp_path, "numpy", "import _gone", "-c", "import training; training.fit")
    assert "ModuleNotFoundError" in done.stderr
    assert f"numpy {version('numpy')} cannot be imported" in done.stderr


def test_other_errors_keep_their_traceback(tmp_path):
    script = "from edge_agent.dependencies import *\nwith exit_on_import_failure(): 1 / 0"
    done = run_with(tmp_path, "unused", "", "-c", script)
    assert "ZeroDivisionError" in done.stderr
    assert "cannot be imported" not in done.stderr
