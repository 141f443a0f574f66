import pytest
from studies import entries

import resight as rs


class Mistaken(rs.MultistateModel):
    """Its likelihood takes detection for a third less than its simulator does."""

    def _log_observation(self, given, record, time):
        return super()._log_observation({**given, "detection": given["detection"] * 0.65}, record, time)


@pytest.mark.parametrize("family", [rs.MultistateModel, Mistaken])
def test_calibration_passes_unless_the_likelihood_is_wrong(family):
    found = rs.calibrate(family(entries(30, 5)), 40, draws=200, tune=150, cores=1, progress=False)
    assert found.passed == (family is rs.MultistateModel)
    assert found.passed or "not uniform for" in found.verdict
    assert len(found.plot().axes) == 3
