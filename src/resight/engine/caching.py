"""Keeping the code that Numba compiles on disk, from one process to the next."""

import zlib
from collections.abc import Callable
from pathlib import Path

from numba import njit

_KERNEL_FILES = sorted(Path(__file__).parent.glob("kernel/*.py"))
SOURCE_KEY = zlib.crc32(b"".join(path.read_bytes() for path in _KERNEL_FILES))


def can_cache() -> bool:
    """Return whether Numba has a folder to write its cache to.

    Numba tries NUMBA_CACHE_DIR, the folder of the source, and the user's home. On a cluster all of
    them may be read-only, and then each process compiles for itself.
    """
    try:
        njit(cache=True)(can_cache)  # this looks for the folder, and compiles nothing
    except RuntimeError:
        return False
    return True


def keyed_by_source[F: Callable[..., object]](function: F) -> F:
    """Name a function's cache after a checksum of all of the kernel's source.

    Numba itself notices changes only to the file in which the function stands.
    """
    function.__qualname__ += f"_{SOURCE_KEY:x}"
    return function
