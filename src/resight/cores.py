"""How many cores there are to use, and how not to waste them."""

import atexit
import gc
import os


def usable_cores() -> int:
    """Those that this process may run on, which on a cluster are fewer than the machine has."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def collect_seldom() -> None:
    """For a process of our own. Its libraries make a million lasting objects, which Python would keep searching."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
