"""Small scikit-learn networks, and bootstrap samples of whole units."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor
from threadpoolctl import ThreadpoolController

from edge_agent.prognosis.method import Floats, Indices

_THREADS = ThreadpoolController()


def fit_net(inputs: Floats, targets: Floats, weights: Floats | None = None, **settings: Any) -> Any:
    """An MLPRegressor. Its iterations are a budget, so the convergence warning is dropped."""
    targets = targets[:, 0] if targets.ndim == 2 and targets.shape[1] == 1 else targets
    # One thread, so that the result does not depend on how many cores share the sums.
    with warnings.catch_warnings(), _THREADS.limit(limits=1):
        warnings.simplefilter("ignore", ConvergenceWarning)
        return MLPRegressor(**settings).fit(inputs, targets, sample_weight=weights)


def bootstrap(groups: Indices, count: int, random: np.random.Generator) -> NDArray[np.int16]:
    """How often each group is drawn for each of `count` samples, shape (count, groups).

    Balanced: over all samples, every group is drawn equally often.
    """
    size = int(groups.max()) + 1
    draws = random.permutation(np.tile(np.arange(size), count)).reshape(count, size)
    return np.array([np.bincount(row, minlength=size) for row in draws], np.int16)


def out_of_bag(predictions: Floats, unseen: NDArray[np.bool_]) -> Floats:
    """(nets, rows, outputs) -> (rows, outputs): the mean of the nets that had not seen the row."""
    counts = unseen.sum(axis=0)[:, None]
    totals = np.einsum("nr,nro->ro", unseen, predictions)
    return np.where(counts, totals / np.maximum(counts, 1), np.nan)
