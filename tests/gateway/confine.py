"""Run a command as systemd would confine it: python confine.py CALL,CALL,... COMMAND...

Calls that are not listed fail with EPERM, and so does asking for memory that is both writable and
executable, or made executable later (MemoryDenyWriteExecute).
"""

import ctypes
import errno
import mmap
import os
import sys

ALLOW, REFUSE, MASKED_EQUAL = 0x7FFF0000, 0x00050000 | errno.EPERM, 7
seccomp = ctypes.CDLL("libseccomp.so.2")
seccomp.seccomp_init.restype = ctypes.c_void_p


class Comparison(ctypes.Structure):
    _fields_ = (
        ("argument", ctypes.c_uint),
        ("operator", ctypes.c_int),
        ("mask", ctypes.c_uint64),
        ("value", ctypes.c_uint64),
    )


def load(default, action, rules):
    context = ctypes.c_void_p(seccomp.seccomp_init(default))
    for call, bits in rules:
        if (number := seccomp.seccomp_syscall_resolve_name(call.encode())) >= 0:
            test = ctypes.byref(Comparison(2, MASKED_EQUAL, bits, bits))
            assert seccomp.seccomp_rule_add_array(context, action, number, int(bits > 0), test) == 0
    assert seccomp.seccomp_load(context) == 0


load(ALLOW, REFUSE, [("mmap", mmap.PROT_WRITE | mmap.PROT_EXEC), ("mprotect", mmap.PROT_EXEC)])
load(REFUSE, ALLOW, [(call, 0) for call in sys.argv[1].split(",")])
os.execv(sys.argv[2], sys.argv[2:])
