"""Many independent refits: on any executor, with progress, and resumable from a file."""

import hashlib
import json
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import as_completed
from contextlib import closing
from pathlib import Path
from typing import Any

import loky
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.errors import InputError
from resight.files import PathLike, replacing

type Outcome = dict[str, Any]  # plain data, or {"error": ...}


def fingerprint(model: Any, *settings: Any) -> str:
    tables = [table.to_csv(index=False) for table in model.study._tables.frames.values()]
    return hashlib.sha256(
        json.dumps([model._family, model._given(), tables, settings], default=str).encode()
    ).hexdigest()


def _attempt(function: Callable[..., Outcome], *arguments: Any) -> str:
    """Every outcome passes through JSON, so that one read back from a file is the same as a fresh one."""
    try:
        with threadpool_limits(1):
            return json.dumps(function(*arguments))
    except Exception as error:
        return json.dumps({"error": f"{type(error).__name__}: {error}"})


def _spread(
    function: Callable[..., Outcome], tasks: Mapping[str, tuple[Any, ...]], executor: Any, cores: int | None
) -> Generator[tuple[str, str]]:
    if not tasks or (executor is None and cores == 1):
        yield from ((key, _attempt(function, *arguments)) for key, arguments in tasks.items())
        return
    # Unlike the standard pool, loky's needs no `if __name__ == "__main__"` in a user's script.
    pool = executor or loky.ProcessPoolExecutor(cores or loky.cpu_count())
    futures = {pool.submit(_attempt, function, *arguments): key for key, arguments in tasks.items()}
    try:
        yield from ((futures[future], future.result()) for future in as_completed(futures))
    finally:
        if executor is None:
            pool.shutdown(kill_workers=True)
        else:
            for future in futures:
                future.cancel()


def _resume(path: Path, identity: str) -> dict[str, Outcome]:
    lines = path.read_text(encoding="utf-8", errors="replace").split("\n") if path.exists() else [identity, ""]
    if lines[0] != identity:
        raise InputError(
            f"{path} belongs to another run: the model, data, settings or seed differ. Choose another file."
        )
    with replacing(path) as draft:  # without a last line that was cut short
        draft.write_text("\n".join(lines[:-1] or [identity]) + "\n", encoding="utf-8")
    return dict(json.loads(line) for line in lines[1:-1])


def run(
    function: Callable[..., Outcome],
    tasks: Mapping[str, tuple[Any, ...]],
    identity: str,
    *,
    executor: Any,
    cores: int | None,
    store: PathLike | None,
    progress: bool,
) -> dict[str, Outcome]:
    """The outcome of `function(*arguments)` for each task, in the order given."""
    done = _resume(Path(store), f"resight refits 1 {identity}") if store else {}
    waiting = {key: arguments for key, arguments in tasks.items() if key not in done}
    with closing(_spread(function, waiting, executor, cores)) as outcomes:
        for key, text in track(
            outcomes, "Refitting", len(waiting), console=Console(stderr=True), disable=not progress, transient=True
        ):
            done[key] = json.loads(text)
            if store:
                with open(store, "a", encoding="utf-8") as file:
                    file.write(json.dumps([key, done[key]]) + "\n")
    return {key: done[key] for key in tasks}
