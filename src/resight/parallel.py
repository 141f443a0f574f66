"""Many independent refits: on any executor, with progress, and resumable from a file."""

import json
import os
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import loky
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.files import PathLike, as_path, replacing
from resight.processes import end_with_parent

type Outcome = dict[str, Any]  # what JSON can hold; or {"error": ...}
type Task = Callable[[], Outcome]

# marks a failure that the state of the machine may have caused, and that is therefore not stored
_RETRY = "retry"


@dataclass(frozen=True)
class Runner:
    """Where tasks run: on the user's `executor`, or else on local `cores`.

    Each outcome is kept in the `store`.
    """

    executor: Executor | None
    cores: int | None
    store: PathLike | None
    progress: bool

    def run(self, tasks: Mapping[str, Task], identity: str) -> dict[str, Outcome]:
        """The outcome of each task, in the order given.

        A store of another `identity` is refused.
        """
        store = as_path(self.store) if self.store else None
        done = _resume(store, f"resight refits 1 {identity}") if store else {}
        waiting = {key: task for key, task in tasks.items() if key not in done}
        with closing(self._spread(waiting)) as outcomes:
            console, quiet = Console(stderr=True), not self.progress
            for key, text in track(
                outcomes, "Refitting", len(waiting), console=console, disable=quiet, transient=True
            ):
                done[key] = json.loads(text)
                if store and _RETRY not in done[key]:
                    with store.open("a", encoding="utf-8") as file:
                        file.write(json.dumps([key, done[key]]) + "\n")
        return {key: done[key] for key in tasks}

    def _spread(self, tasks: Mapping[str, Task]) -> Generator[tuple[str, str]]:
        if not tasks or (self.executor is None and self.cores == 1):
            yield from ((key, _attempt(task)) for key, task in tasks.items())
            return
        # Unlike the standard pool, loky's needs no `if __name__ == "__main__"` in a user's script.
        pool = self.executor or loky.ProcessPoolExecutor(
            self.cores or loky.cpu_count(), initializer=end_with_parent, initargs=(os.getpid(),)
        )
        futures = {pool.submit(_attempt, task): key for key, task in tasks.items()}
        try:
            yield from ((futures[future], future.result()) for future in as_completed(futures))
        finally:
            if self.executor:
                for future in futures:
                    future.cancel()
            else:
                cast(loky.ProcessPoolExecutor, pool).shutdown(kill_workers=True)


def _attempt(task: Task) -> str:
    """Run a task, and return its outcome as JSON, so that one read back from a file is the same as
    a fresh one.

    A lack of memory or of disk says nothing about the study, so it stops the run and counts as no
    failed refit.
    """
    try:
        with threadpool_limits(1):
            return json.dumps(task())
    except (MemoryError, OSError):
        raise
    except InputError as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}", _RETRY: True})


def _resume(path: Path, identity: str) -> dict[str, Outcome]:
    lines = (
        path.read_text(encoding="utf-8", errors="replace").split("\n")
        if path.exists()
        else [identity, ""]
    )
    if lines[0] != identity:
        raise InputError(
            f"{path} belongs to another run: the model, data, settings or seed differ. Choose "
            "another file."
        )
    done = {}
    for line in lines[1:]:
        with suppress(json.JSONDecodeError):  # a refit whose line was cut short is made again
            key, outcome = json.loads(line)
            done[key] = outcome
    with replacing(path) as draft:
        whole_lines = [identity, *map(json.dumps, done.items())]
        draft.write_text("\n".join(whole_lines) + "\n", encoding="utf-8")
    return done
