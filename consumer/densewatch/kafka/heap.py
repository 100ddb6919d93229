"""Has glibc hand freed memory back to the system now and then, rather than after every batch or never."""

import ctypes
import gc
import sys

_libc = ctypes.CDLL(None) if sys.platform == "linux" else None
_IS_GLIBC = hasattr(_libc, "malloc_trim")
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def keep_freed_memory() -> None:
    """Otherwise the pages of each large array are mapped afresh, at the cost of a page fault each."""
    if _libc and _IS_GLIBC:
        _libc.mallopt(_M_TRIM_THRESHOLD, 256 * 2**20)
        _libc.mallopt(_M_MMAP_THRESHOLD, 32 * 2**20)


def release_freed_memory() -> None:
    """Left alone, glibc keeps most of what a crowd of tags took."""
    gc.collect()
    if _libc and _IS_GLIBC:
        _libc.malloc_trim(ctypes.c_size_t(0))
