"""Gaussian noise for a particle set, at a tenth of the cost of drawing it.

The noise is a window on a fixed ring of normal numbers, at a place drawn at each step. Each
particle thus gets independent draws from the ring, and no two get the same one in a step.
"""

import numpy as np

from edge_agent.prognosis.method import Floats

_RING, _WIDEST = 2**15, 2**12


def _ring() -> Floats:
    # The old generator, as numpy promises that its stream will never change.
    ring = np.random.RandomState(0).standard_normal(_RING)
    ring = (ring - ring.mean()) / ring.std()  # any mean at all would add up to a drift
    ring = np.append(ring, ring[:_WIDEST])
    ring.flags.writeable = False
    return ring


_NORMALS = _ring()


def normals(count: int, random: np.random.Generator) -> Floats:
    """Standard normal numbers, not to be changed in place."""
    if count > _WIDEST:
        return random.standard_normal(count)
    start = int(random.random() * _RING)
    return _NORMALS[start : start + count]
