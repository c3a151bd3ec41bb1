import numpy as np
import pytest

from training.methods.regimes import fit_regimes, standardised


@pytest.mark.parametrize("code", [9999.0, -32768.0, 1e12])
def test_fault_codes_do_not_hide_what_the_load_does_to_a_reading(code):
    random = np.random.default_rng(0)
    wear, load = random.random(2000), random.random((2000, 1))
    clean = wear[:, None] + 10 * load + random.normal(0, 0.02, (2000, 1))
    spoiled = np.where(random.random((2000, 1)) < 0.005, code, clean)
    freed = standardised(fit_regimes(spoiled, load, wear, [0]), clean, load)
    assert np.corrcoef(freed[:, 0], wear)[0, 1] > 0.98
