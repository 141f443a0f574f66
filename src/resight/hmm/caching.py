"""Whether compiled code can be kept between runs."""

from numba import njit


def can_cache() -> bool:
    """Numba needs a folder to write to: beside the source, in the user's home, or NUMBA_CACHE_DIR.

    On a cluster all may be read-only. Then each process compiles for itself.
    """
    try:
        njit(cache=True)(can_cache)  # this looks for the folder, and compiles nothing
    except RuntimeError:
        return False
    return True
