"""Have glibc keep the memory that a round frees, since the next round needs as much again.

By default it hands that back to the system. Faulting it in anew takes up to a third of a large fleet's
round, in some rounds and not in others.
"""

import sys
from contextlib import suppress

# From glibc's malloc.h.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_KEPT_BYTES = 2**30
# The most that glibc allows, and more than a column of the largest fleet takes.
_LARGEST_KEPT_BLOCK_BYTES = 2**25


def keep_freed_memory() -> None:
    """For the whole process, so only the command calls it. With another C library it does nothing."""
    if sys.platform != "linux":
        return
    with suppress(ImportError, OSError, AttributeError):
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
        if mallopt(_M_MMAP_THRESHOLD, _LARGEST_KEPT_BLOCK_BYTES):
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            # A thread's own arena would be handed back whatever the threshold.
            mallopt(_M_ARENA_MAX, 1)
