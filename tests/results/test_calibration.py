from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from inside import with_planted_error
from studies import entries

import resight as rs
from resight.families.multistate_model import MULTISTATE, multistate_parts


class Mistaken(rs.MultistateModel):
    """Its likelihood takes detection for a third less than its simulator does."""

    _family = with_planted_error(MULTISTATE, multistate_parts, "detection", 0.65)


@pytest.mark.parametrize("family", [rs.MultistateModel, Mistaken])
def test_calibration_passes_unless_the_likelihood_is_wrong(family):
    found = rs.calibrate(family(entries(30, 5)), 40, draws=200, tune=150, cores=1, progress=False)
    assert found.passed == (family is rs.MultistateModel)
    assert found.passed or "not uniform for" in found.verdict
    assert len(found.plot().axes) == 3


@pytest.mark.slow
def test_threads_give_the_ranks_that_one_core_does():
    model, settings = rs.MultistateModel(entries(30, 5)), {"draws": 100, "tune": 100, "progress": False}
    with ThreadPoolExecutor(4) as threads:
        together = rs.calibrate(model, 20, executor=threads, **settings)
    pd.testing.assert_frame_equal(together.ranks, rs.calibrate(model, 20, cores=1, **settings).ranks, check_exact=True)
