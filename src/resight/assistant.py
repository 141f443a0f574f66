"""A second process, to which the command hands work that Python's lock would keep to one core."""

import os
import signal
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Protocol

import loky

from resight.errors import ResightWarning
from resight.interpreter import collect_seldom, with_room
from resight.processes import end_with_parent

# after which it ends by itself, even on a system that does not tell it of the command's end
_IDLE_SECONDS = 120


@dataclass(frozen=True)
class Errand[R]:
    """A `task` that was handed over. It has no `future` if there was nobody to take it."""

    task: Callable[[], R]
    future: Future[R] | None = None

    @property
    def is_over(self) -> bool:
        """Whether the assistant has finished it, or has failed."""
        return self.future is not None and self.future.done()

    def or_else(self, instead: Callable[[], R]) -> R:
        """Wait for the result.

        Whatever went wrong there is either cured by doing it here, or is raised here.
        """
        return instead() if self.future is None or self.future.exception() else self.future.result()

    def __call__(self) -> R:
        """The result, by doing the task here if need be."""
        return self.or_else(self.task)


class Assistant(Protocol):
    """Starts a task, whose arguments and result can be pickled. Tasks are done in turn."""

    def __call__[R](self, task: Callable[..., R], *arguments: object) -> Errand[R]:
        """A way to get the result."""


def _by_oneself[R](task: Callable[..., R], *arguments: object) -> Errand[R]:
    return Errand(partial(task, *arguments))


@contextmanager
def assistant(cores: int, modules: Sequence[str]) -> Iterator[Assistant]:
    """It starts at once on importing these modules, while the caller imports its own."""
    if cores < 2:
        yield _by_oneself
        return
    pool = loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, env={"OMP_NUM_THREADS": "1"})

    def hand_over[R](task: Callable[..., R], *arguments: object) -> Errand[R]:
        try:
            return Errand(partial(task, *arguments), pool.submit(_quietly, task, *arguments))
        except RuntimeError:  # it has died
            return _by_oneself(task, *arguments)

    try:
        # which is for the command to answer, and a process inherits that from its start
        with _deaf_to_ctrl_c():
            hand_over(_get_ready, modules, os.getpid())
        yield hand_over
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # which alone may change that
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _get_ready(modules: Sequence[str], parent: int) -> None:
    end_with_parent(parent)
    collect_seldom()
    for name in modules:
        import_module(name)


def _quietly[R](task: Callable[..., R], *arguments: object) -> R:
    # the command has given them already
    with warnings.catch_warnings(category=ResightWarning, action="ignore"):
        return with_room(task, *arguments)
