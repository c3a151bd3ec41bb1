import subprocess
from pathlib import Path

import pytest

from edge_agent.bundle.writer import save_model
from tests.broker import require
from tests.gateway.plant import Site
from tests.models import wiener_model


@pytest.fixture(scope="session")
def slow_wear():
    return wiener_model(drift=0.001, volatility=0.01, particles=100)


@pytest.fixture(scope="session")
def fast_wear():
    return wiener_model(drift=0.002, volatility=0.01, particles=100)


@pytest.fixture(scope="session")
def dated_wear():
    return wiener_model(time="when", dated=True, drift=0.001, volatility=0.01, particles=100)


@pytest.fixture
def model(tmp_path, slow_wear, fast_wear, dated_wear):
    """The model in m.rul. Beside it lie fast.rul and dated.rul."""
    for name, one in {"m": slow_wear, "fast": fast_wear, "dated": dated_wear}.items():
        save_model(one, tmp_path / f"{name}.rul")
    return slow_wear


@pytest.fixture
def site(tmp_path, model):
    with Site(tmp_path) as site:
        yield site


@pytest.fixture(scope="session")
def fault_library(tmp_path_factory):
    library = tmp_path_factory.mktemp("faults") / "faults.so"
    source = Path(__file__).with_name("faults.c")
    subprocess.run([require("gcc"), "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


@pytest.fixture
def faults(tmp_path, fault_library):
    """The environment that loads faults.c, which is steered by files in `tmp_path`."""
    return {"LD_PRELOAD": str(fault_library), "FAULTS": str(tmp_path)}
