"""Work in several processes: one pool of workers, and a runner for many independent refits."""

import json
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import loky
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.files import PathLike, as_path, replacing

type Outcome = dict[str, Any]  # whatever JSON can hold; or for a failure, {"error": message}
type Task = Callable[[], Outcome]
type Map = Callable[..., Iterator[Any]]  # called as the built-in `map` is

# This key marks a failure that the state of the machine may have caused, which is not stored.
_RETRY = "retry"
_PARENT_POLL_SECONDS = 0.5


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Open a pool of worker processes, which end with the block or with this process.

    Unlike the standard pool, loky's needs no `if __name__ == "__main__"` in a user's script.
    """
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),))
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent_id: int) -> None:
    """Leave Ctrl-C for the parent to answer, and watch for the parent's end."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=[parent_id], daemon=True).start()


def _exit_when_orphaned(parent_id: int) -> None:
    """End this worker once its parent has ended, even if that was killed without warning."""
    while os.getppid() == parent_id:
        time.sleep(_PARENT_POLL_SECONDS)
    os._exit(1)


@dataclass(frozen=True)
class Runner:
    """Runs many independent refits, in a way that can be resumed.

    Attributes
    ----------
    executor : Executor or None
        The user's own place for tasks to run. Without one they run on this machine.
    cores : int or None
        How many of this machine's cores to use. None means all.
    store : path or None
        A file in which each outcome is kept, as a line of JSON.
    progress : bool
        Whether to show a progress bar.
    """

    executor: Executor | None
    cores: int | None
    store: PathLike | None
    progress: bool

    def run(self, tasks: Mapping[str, Task], identity: str) -> dict[str, Outcome]:
        """Return the outcome of each task, in the order given.

        A task whose outcome is in the store is not run again. `identity` stands for all that the
        outcomes depend on, and a store that was written with another is refused.
        """
        store = as_path(self.store) if self.store else None
        outcomes = _resume(store, header=f"resight refits 1 {identity}") if store else {}
        waiting = {key: task for key, task in tasks.items() if key not in outcomes}
        with closing(self._attempt_all(waiting)) as attempts:
            with_progress = track(
                attempts,
                description="Refitting",
                total=len(waiting),
                console=Console(stderr=True),
                disable=not self.progress,
                transient=True,
            )
            for key, text in with_progress:
                outcome = json.loads(text)
                outcomes[key] = outcome
                if store and _RETRY not in outcome:
                    with store.open("a", encoding="utf-8") as file:
                        file.write(json.dumps([key, outcome]) + "\n")
        return {key: outcomes[key] for key in tasks}

    def _attempt_all(self, tasks: Mapping[str, Task]) -> Generator[tuple[str, str]]:
        """Yield each task's key and its outcome as JSON, in the order in which they finish."""
        if self.executor is not None:
            futures = {self.executor.submit(_attempt, task): key for key, task in tasks.items()}
            try:
                for future in as_completed(futures):
                    yield futures[future], future.result()
            finally:  # the executor is the user's, so it stays open
                for future in futures:
                    future.cancel()
        elif self.cores == 1 or not tasks:
            for key, task in tasks.items():
                yield key, _attempt(task)
        else:
            with worker_pool(self.cores or loky.cpu_count()) as pool:
                futures = {pool.submit(_attempt, task): key for key, task in tasks.items()}
                for future in as_completed(futures):
                    yield futures[future], future.result()


def _attempt(task: Task) -> str:
    """Run a task, and return its outcome or its failure as JSON.

    JSON makes an outcome that is read back from a file the same as a fresh one. A lack of memory or
    of disk says nothing about the study, so it stops the run and counts as no failed refit.
    """
    try:
        with threadpool_limits(1):
            return json.dumps(task())
    except (MemoryError, OSError):
        raise
    except Exception as error:
        failure: Outcome = {"error": f"{type(error).__name__}: {error}"}
        if not isinstance(error, InputError):
            failure[_RETRY] = True
        return json.dumps(failure)


def _resume(store: Path, header: str) -> dict[str, Outcome]:
    """Return the outcomes in a store, and leave that file ready for more lines to be added."""
    outcomes = {}
    if store.exists():
        first_line, *lines = store.read_text(encoding="utf-8", errors="replace").split("\n")
        if first_line != header:
            raise InputError(
                f"{store} belongs to another run: the model, data, settings or seed differ. Choose "
                "another file."
            )
        for line in lines:
            with suppress(json.JSONDecodeError):  # a refit whose line was cut short is made again
                key, outcome = json.loads(line)
                outcomes[key] = outcome

    whole_lines = [header, *map(json.dumps, outcomes.items())]
    with replacing(store) as draft:
        draft.write_text("\n".join(whole_lines) + "\n", encoding="utf-8")
    return outcomes
