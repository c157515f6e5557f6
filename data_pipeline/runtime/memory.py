"""Hand freed memory back to the system."""

import ctypes
import sys

import pyarrow as pa


def give_back_memory() -> None:
    """Arrow and glibc keep what each thread has freed, where other threads and processes cannot use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))
