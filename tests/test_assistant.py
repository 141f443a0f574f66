import os
import subprocess
import sys

import pytest

from resight.assistant import assistant


def test_a_task_is_done_elsewhere_only_if_there_is_a_core_for_it():
    for cores in (1, 2):
        with assistant(cores, []) as hand_over:
            assert (hand_over(os.getpid)() == os.getpid()) == (cores == 1)


def test_if_the_assistant_dies_its_tasks_are_done_here():
    here = os.getpid()
    with assistant(2, []) as hand_over:
        assert hand_over(lambda: "done" if os.getpid() == here else os._exit(1))() == "done"
        assert hand_over(os.getpid)() == here


def test_an_assistant_does_not_outlive_a_command_that_is_killed():
    script = """
import os
from resight.assistant import assistant
with assistant(2, []) as hand_over:
    print(hand_over(os.getpid)() != os.getpid(), flush=True)
    os._exit(1)
"""
    # It shares the command's output, which therefore ends only when it does.
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60).stdout.strip() == b"True"


def test_a_tasks_own_error_is_raised():
    with assistant(2, []) as hand_over, pytest.raises(ValueError, match="ten"):
        hand_over(int, "ten")()
