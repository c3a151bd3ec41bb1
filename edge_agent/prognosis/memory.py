"""All that one asset remembers, allocated once.

Because estimators keep their state here and nowhere else, every method has a fixed size, and
is saved and restored by the same few lines.
"""

import struct
import zlib
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from edge_agent.errors import UserError

_FORMAT = 1
_HEADER = struct.Struct("<4sHI16s16s?I")  # mark, format, CRC, and the random generator's state
_MARK = b"RULT"


class Memory:
    def __init__(self, seed: bytes, owner: str = "") -> None:
        """`seed` starts the random stream. A saved state is restored only to the same `owner`."""
        self.random = np.random.Generator(np.random.PCG64(int.from_bytes(seed)))
        self._owner = zlib.crc32(owner.encode())
        self._arrays: list[NDArray[Any]] = []

    def array(
        self, shape: int | tuple[int, ...], fill: float = 0.0, dtype: DTypeLike = np.float64
    ) -> NDArray[Any]:
        """An array that is part of the saved state. Change it in place."""
        self._arrays.append(np.full(shape, fill, dtype))
        return self._arrays[-1]

    def save(self) -> bytes:
        body = b"".join([array.tobytes() for array in self._arrays])
        stream = self.random.bit_generator.state
        position, step = (stream["state"][key].to_bytes(16) for key in ("state", "inc"))
        check = zlib.crc32(position + step + body, self._owner)
        spare = stream["has_uint32"], stream["uinteger"]
        return _HEADER.pack(_MARK, _FORMAT, check, position, step, *spare) + body

    def restore(self, saved: bytes) -> None:
        """Take the state back from `save`, or raise and change nothing."""
        if len(saved) < _HEADER.size or not saved.startswith(_MARK):
            raise UserError("This is not a saved tracker. Pass the bytes from Tracker.save().")
        _, version, check, position, step, has_spare, spare = _HEADER.unpack_from(saved)
        if version > _FORMAT:
            raise UserError("A newer release saved this tracker. Upgrade rul-edge-agent.")
        body = saved[_HEADER.size :]
        size = sum(array.nbytes for array in self._arrays)
        if len(body) != size or zlib.crc32(position + step + body, self._owner) != check:
            raise UserError(
                "The saved tracker is damaged or belongs to another model. "
                "Start a new tracker and give it the asset's readings again."
            )
        offset = 0
        for array in self._arrays:
            array.flat[:] = np.frombuffer(body, array.dtype, array.size, offset)
            offset += array.nbytes
        self.random.bit_generator.state = {
            "bit_generator": "PCG64",
            "state": {"state": int.from_bytes(position), "inc": int.from_bytes(step)},
            "has_uint32": int(has_spare),
            "uinteger": spare,
        }
