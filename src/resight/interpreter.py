"""Sparing Python two slow habits, which matter with libraries as large as ours."""

import atexit
import gc
from collections.abc import Callable

_ROOM = 70_000  # words. Python rounds that up to a megabyte, and the rest serves the calls within


def collect_seldom() -> None:
    """For a process of our own.

    Its libraries make a million lasting objects, which Python would keep searching.
    """
    gc.set_threshold(1_000_000)
    atexit.register(gc.freeze)


def with_room[R](task: Callable[..., R], *arguments: object) -> R:
    """Do a task whose calls go deep.

    CPython keeps its frames in small chunks, and asks the system for one at each call across a
    chunk's end. A busy loop that happens to stand there takes ten times as long. This function's
    own frame is so large that its chunk has room.
    """
    return task(*arguments)


with_room.__code__ = with_room.__code__.replace(co_stacksize=_ROOM)
