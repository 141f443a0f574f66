import os

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # each core has a worker, and idle threads would spin
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def checks_pass(monkeypatch):
    """For the arithmetic of a projection, at parameters or formulas that were not chosen to fit the study."""
    monkeypatch.setattr("resight.results.assessment.Assessment.fails", lambda self, name: False)


@pytest.fixture
def blank_images(monkeypatch):
    """For tests of a report's words and tables. Its figures are drawn, but not saved as images."""
    monkeypatch.setattr("resight.report.plots.pictures._save", lambda figure, **options: b"")


@pytest.fixture
def few_replicates(monkeypatch):
    """For tests whose verdicts are clear. Otherwise some other check near its line may draw thousands of replicates."""
    monkeypatch.setattr("resight.results.checks.predictive._MAX_REPLICATES", 600)
