"""Bayesian multi-state mark-recapture. The names here are the public surface; all modules are private."""

from importlib import import_module
from typing import TYPE_CHECKING

from resight import interpreter as _interpreter

if TYPE_CHECKING:
    from resight.api.calibration import calibrate as calibrate
    from resight.api.comparison import average as average
    from resight.api.comparison import compare as compare
    from resight.api.comparison import plot as plot
    from resight.api.design import closure_study as closure_study
    from resight.api.design import design_study as design_study
    from resight.api.examples import example as example
    from resight.api.families import AbundanceModel as AbundanceModel
    from resight.api.families import BreedingModel as BreedingModel
    from resight.api.families import CriterionModel as CriterionModel
    from resight.api.families import MultistateModel as MultistateModel
    from resight.api.families import PenguinModel as PenguinModel
    from resight.api.families import PupCountModel as PupCountModel
    from resight.api.families import PuppingModel as PuppingModel
    from resight.api.fit import Fit as Fit
    from resight.api.loading import load_fit as load_fit
    from resight.api.loading import load_model as load_model
    from resight.api.maximum import Maximum as Maximum
    from resight.api.model_set import model_set as model_set
    from resight.api.nursing import calf_survival as calf_survival
    from resight.api.nursing import juvenile_survival as juvenile_survival
    from resight.api.nursing import juvenile_survival_posterior as juvenile_survival_posterior
    from resight.api.study import Study as Study
    from resight.api.study import code_comments as code_comments
    from resight.api.study import known_alive as known_alive
    from resight.api.study import read_study as read_study
    from resight.data.faults import StudyError as StudyError
    from resight.errors import InputError as InputError
    from resight.errors import ResightWarning as ResightWarning

__version__ = "0.3.0"

# Imported on first use, so that `import resight` and `resight --help` are quick.
_NAMES = {
    "api.calibration": ["calibrate"],
    "api.comparison": ["average", "compare", "plot"],
    "api.design": ["closure_study", "design_study"],
    "api.examples": ["example"],
    "api.families": [
        "AbundanceModel",
        "BreedingModel",
        "CriterionModel",
        "MultistateModel",
        "PenguinModel",
        "PupCountModel",
        "PuppingModel",
    ],
    "api.fit": ["Fit"],
    "api.loading": ["load_fit", "load_model"],
    "api.maximum": ["Maximum"],
    "api.model_set": ["model_set"],
    "api.nursing": ["calf_survival", "juvenile_survival", "juvenile_survival_posterior"],
    "api.study": ["Study", "code_comments", "known_alive", "read_study"],
    "data.faults": ["StudyError"],
    "errors": ["InputError", "ResightWarning"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'resight' has no attribute '{name}'")
    return getattr(_interpreter.with_room(import_module, f"resight.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
