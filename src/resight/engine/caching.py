"""Compiling with Numba, and keeping the result between runs."""

import zlib
from collections.abc import Callable
from pathlib import Path

from numba import njit

SOURCE_KEY = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("kernel/*.py")))
)


def can_cache() -> bool:
    """Numba needs a folder to write to: beside the source, in the user's home, or NUMBA_CACHE_DIR.

    On a cluster all may be read-only. Then each process compiles for itself.
    """
    try:
        njit(cache=True)(can_cache)  # this looks for the folder, and compiles nothing
    except RuntimeError:
        return False
    return True


def keyed[F: Callable[..., object]](function: F) -> F:
    """Name a function's cache after all of the kernel's source.

    Numba itself notices changes to one file only.
    """
    function.__qualname__ += f"_{SOURCE_KEY:x}"
    return function
