"""Worker processes that do not outlive the process that started them."""

import os
import threading
import time

_POLL_SECONDS = 0.5


def end_with_parent(parent: int) -> None:
    """Make this worker exit once the process `parent` has ended, even if that was killed without
    warning.
    """
    threading.Thread(target=_exit_when_orphaned, args=[parent], daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)
