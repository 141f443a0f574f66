import os
import re
import subprocess
import sys

import pandas as pd
import pytest
from studies import cjs, quick_fit

import resight as rs
from resight.api.result import assessment_of
from resight.assistant import assistant
from resight.report import ahead
from resight.report.plots.figure_list import Wanted, by_name, draw_each
from resight.results.assessment import Assessment
from resight.results.checks import predictive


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


@pytest.mark.parametrize("assistant_is", ["absent", "quick", "dead"])
def test_a_report_has_the_same_checks_and_figures_whoever_makes_them(assistant_is):
    fit = quick_fit(rs.MultistateModel(cjs(), survival="season"))
    wanted = [Wanted("Survival", "survival", {"x": "season"}), *by_name("trace", "deviance")]
    alone, assessed = assessment_of(fit), Assessment(fit._result)
    with assistant(1 if assistant_is == "absent" else 2, []) as hand_over:
        ahead.begin_building(hand_over, assessed.result.spec)
        if assistant_is == "dead":
            hand_over(os._exit, 1).or_else(int)
        ahead.begin_checks(hand_over, assessed, fit.idata)
        assessed.checks()
        drawn = ahead.draw_together(hand_over, assessed, wanted, False)
    pd.testing.assert_frame_equal(predictive.table(assessed.checks()), predictive.table(alone.checks()))
    assert [*map(without_ids, drawn)] == [*map(without_ids, draw_each(alone, wanted))]


def test_an_assistant_that_has_built_nothing_still_makes_the_checks(monkeypatch):
    fit = quick_fit(rs.MultistateModel(cjs()))
    assessed = Assessment(fit._result)
    monkeypatch.delattr(predictive, "run")  # but only in this process
    with assistant(2, []) as hand_over:
        ahead.begin_checks(hand_over, assessed, fit.idata)
        assert assessed.checks()["deviance"].passed


def without_ids(figure):
    """Matplotlib draws those at random."""
    return figure.caption, re.sub(rb"[0-9a-f]{10,}", b"", figure.svg)
