"""Bayesian multi-state mark-recapture. The names here are the public surface; all modules are private."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from resight.checks.calibration import calibrate as calibrate
    from resight.checks.comparison import compare as compare
    from resight.data.faults import StudyError as StudyError
    from resight.data.study import Study as Study
    from resight.data.study import code_comments as code_comments
    from resight.data.study import known_alive as known_alive
    from resight.data.study import read_study as read_study
    from resight.errors import InputError as InputError
    from resight.errors import ResightWarning as ResightWarning
    from resight.examples import example as example
    from resight.inference.fit import Fit as Fit
    from resight.inference.maximum import Maximum as Maximum
    from resight.inference.storage import load_fit as load_fit
    from resight.population.design import closure_study as closure_study
    from resight.population.design import design_study as design_study
    from resight.population.nursing import calf_survival as calf_survival
    from resight.population.nursing import juvenile_survival as juvenile_survival
    from resight.population.nursing import juvenile_survival_posterior as juvenile_survival_posterior
    from resight.population.penguins import PenguinModel as PenguinModel
    from resight.population.pup_counts import PupCountModel as PupCountModel
    from resight.report.figures import plot as plot
    from resight.tower.breeding import BreedingModel as BreedingModel
    from resight.tower.catalogue import load_model as load_model
    from resight.tower.criterion import CriterionModel as CriterionModel
    from resight.tower.multistate import MultistateModel as MultistateModel
    from resight.tower.pupping import PuppingModel as PuppingModel

__version__ = "0.1.0"

# Imported on first use, so that `import resight` and `resight --help` are quick.
_HOMES = {
    "BreedingModel": "tower.breeding",
    "Fit": "inference.fit",
    "InputError": "errors",
    "Maximum": "inference.maximum",
    "MultistateModel": "tower.multistate",
    "ResightWarning": "errors",
    "Study": "data.study",
    "StudyError": "data.faults",
    "CriterionModel": "tower.criterion",
    "PuppingModel": "tower.pupping",
    "code_comments": "data.study",
    "known_alive": "data.study",
    "PenguinModel": "population.penguins",
    "PupCountModel": "population.pup_counts",
    "design_study": "population.design",
    "closure_study": "population.design",
    "juvenile_survival": "population.nursing",
    "juvenile_survival_posterior": "population.nursing",
    "calf_survival": "population.nursing",
    "calibrate": "checks.calibration",
    "compare": "checks.comparison",
    "example": "examples",
    "load_fit": "inference.storage",
    "load_model": "tower.catalogue",
    "plot": "report.figures",
    "read_study": "data.study",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'resight' has no attribute '{name}'")
    return getattr(import_module(f"resight.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
