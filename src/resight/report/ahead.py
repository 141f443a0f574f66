"""The parts of a report that an assistant makes, while the command samples and then makes the rest."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import xarray as xr

from resight.assistant import Assistant
from resight.families.family import ModelSpec
from resight.inference.mcmc.posterior import Posterior
from resight.report.plots.figure_list import Drawn, Wanted, draw
from resight.results.assessment import Assessment
from resight.results.checks.predictive import Check


@dataclass
class _Desk:
    """What the assistant's process keeps from one task to the next. It serves one command."""

    spec: ModelSpec | None = None
    assessed: Assessment | None = None


_desk = _Desk()


def begin_building(assistant: Assistant, spec: ModelSpec) -> None:
    """A recipe travels without its likelihood.

    The assistant has time to build that before any draws are there.
    """
    assistant(_build, spec)


def begin_checks(assistant: Assistant, assessed: Assessment, idata: xr.DataTree) -> None:
    """Have them made, for the assessment to give."""
    errand = assistant(_check, assessed.result.spec, idata)
    assessed.take_checks(lambda: errand.or_else(assessed.checks))


def draw_together(
    assistant: Assistant, assessed: Assessment, wanted: Sequence[Wanted], with_files: bool
) -> list[Drawn]:
    """After `begin_checks`.

    We draw from the first figure on and the assistant from the last back, until we meet.
    """
    errands = [assistant(_draw, one, with_files) for one in reversed(wanted)][::-1]
    drawn = []
    for k, one in enumerate(wanted):
        ourselves = partial(draw, assessed, one, with_files)
        has_begun = all(later.is_over for later in errands[k + 1 :])
        drawn.append(errands[k].or_else(ourselves) if has_begun else ourselves())
    return drawn


def _build(spec: ModelSpec) -> None:
    _desk.spec, data, x = spec, spec.likelihood.data, spec.likelihood.layout.start()
    # a rehearsal, which loads compiled code
    data.log_likelihood(x, data.fair_replicate(x, np.random.default_rng(0)))


def _check(spec: ModelSpec, idata: xr.DataTree) -> dict[str, Check]:
    """An assistant that was idle through a long fit has ended, and a new one has nothing on its
    desk.
    """
    _desk.assessed = Assessment(Posterior(_desk.spec or spec, idata))
    return _desk.assessed.checks()


def _draw(wanted: Wanted, with_files: bool) -> Drawn:
    assert _desk.assessed
    return draw(_desk.assessed, wanted, with_files)
