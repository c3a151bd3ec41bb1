import struct

import numpy as np
import pytest

from edge_agent import UserError
from edge_agent.prognosis.memory import FORMAT, Memory


def restore(memory, saved):
    memory.load(memory.parse(saved, read_format_1=lambda body: {}))


@pytest.fixture
def saved():
    memory = Memory(b"seed", "model")
    memory.array("kept", (2, 3), np.arange(3), np.float32)
    memory.array("dropped", 4, 7)
    with memory.scope('a "member"\n'):
        memory.array("kept", 1, True, np.bool_)
    return memory.save()


def test_arrays_may_be_reordered_added_and_dropped(saved):
    memory = Memory(b"other", "model")
    with memory.scope('a "member"\n'):
        inner = memory.array("kept", 1, dtype=np.bool_)
    added, kept = memory.array("added", 2, 5), memory.array("kept", (2, 3), dtype=np.float32)
    restore(memory, saved)
    assert (inner.tolist(), added.tolist(), kept.tolist()) == ([True], [5, 5], [[0, 1, 2]] * 2)
    assert memory.random.random() == Memory(b"seed").random.random()


@pytest.mark.parametrize(("shape", "dtype"), [((3, 2), np.float32), ((2, 3), np.int32)])
def test_array_of_another_shape_or_type_is_refused(saved, shape, dtype):
    memory = Memory(b"seed", "model")
    memory.array("kept", shape, dtype=dtype)
    with pytest.raises(UserError, match="damaged"):
        restore(memory, saved)


def test_any_changed_or_missing_byte_is_refused(saved):
    for at in range(len(saved)):
        flipped = [saved[:at] + bytes([saved[at] ^ bits]) + saved[at + 1 :] for bits in (1, 2, 3)]
        for wrong in saved[:at], *flipped:
            with pytest.raises(UserError, match="tracker"):
                restore(Memory(b"seed", "model"), wrong)


def test_newer_format_is_refused_by_name(saved):
    with pytest.raises(UserError, match="newer release"):
        restore(Memory(b"seed", "model"), saved[:4] + struct.pack("<H", FORMAT + 1) + saved[6:])


def test_name_used_twice_cannot_be_saved():
    memory = Memory(b"")
    memory.array("age", 1), memory.array("age", 1)
    with pytest.raises(ValueError, match="age"):
        memory.save()
