import pytest

from edge_agent.bundle.writer import save_model
from tests.models import wiener_model
from tests.service.plant import Site


@pytest.fixture(scope="session")
def wear_model():
    return wiener_model(drift=0.001, volatility=0.01, particles=100)


@pytest.fixture
def site(tmp_path, wear_model):
    save_model(wear_model, tmp_path / "m.rul")
    with Site(tmp_path) as site:
        yield site
