"""Many independent refits: on any executor, with progress, and resumable from a file."""

import json
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import Executor, as_completed
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import loky
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.files import PathLike, replacing

type Outcome = dict[str, Any]  # what JSON can hold; or {"error": ...}
type Task = Callable[[], Outcome]


@dataclass(frozen=True)
class Runner:
    """Where tasks run: on the user's `executor`, or else on local `cores`. Each outcome is kept in the `store`."""

    executor: Executor | None
    cores: int | None
    store: PathLike | None
    progress: bool

    def run(self, tasks: Mapping[str, Task], identity: str) -> dict[str, Outcome]:
        """The outcome of each task, in the order given. A store of another `identity` is refused."""
        done = _resume(Path(self.store), f"resight refits 1 {identity}") if self.store else {}
        waiting = {key: task for key, task in tasks.items() if key not in done}
        with closing(self._spread(waiting)) as outcomes:
            console, quiet = Console(stderr=True), not self.progress
            for key, text in track(outcomes, "Refitting", len(waiting), console=console, disable=quiet, transient=True):
                done[key] = json.loads(text)
                if self.store:
                    with open(self.store, "a", encoding="utf-8") as file:
                        file.write(json.dumps([key, done[key]]) + "\n")
        return {key: done[key] for key in tasks}

    def _spread(self, tasks: Mapping[str, Task]) -> Generator[tuple[str, str]]:
        if not tasks or (self.executor is None and self.cores == 1):
            yield from ((key, _attempt(task)) for key, task in tasks.items())
            return
        # Unlike the standard pool, loky's needs no `if __name__ == "__main__"` in a user's script.
        pool = self.executor or loky.ProcessPoolExecutor(self.cores or loky.cpu_count())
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
    """Every outcome passes through JSON, so that one read back from a file is the same as a fresh one."""
    try:
        with threadpool_limits(1):
            return json.dumps(task())
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def _resume(path: Path, identity: str) -> dict[str, Outcome]:
    lines = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.exists() else [identity, ""]
    if lines[0] != identity:
        raise InputError(
            f"{path} belongs to another run: the model, data, settings or seed differ. Choose another file."
        )
    with replacing(path) as draft:  # without a last line that was cut short
        draft.write_text("\n".join(lines[:-1] or [identity]) + "\n", encoding="utf-8")
    return dict(json.loads(line) for line in lines[1:-1])
