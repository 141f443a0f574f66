"""Models and fits, from their files."""

from collections.abc import Mapping

from resight.api import catalogue
from resight.api.estimable import Estimable
from resight.api.families import CLASSES
from resight.api.fit import Fit
from resight.api.model import note_lost_additions
from resight.api.result import assessment_of
from resight.api.study import Study, as_study
from resight.errors import InputError, blaming, unknown
from resight.files import PathLike, read_toml
from resight.inference import storage
from resight.settings import overlaid


def load_model(name: PathLike, study: Study, **changes: object) -> Estimable:
    """Make a bundled model, or the one in a TOML file.

    Parameters
    ----------
    name : str or Path
        A name that `resight models` lists, or a file.
    study : Study
    **changes
        Settings that replace the file's, as in `breeder="liberal"`. A rate given as a formula alone
        is replaced whole, priors and all; one given as a dict keeps the file's other keys, and its
        other priors.

    Returns
    -------
    model
        Of the class that the file's `family` names.

    Examples
    --------
    >>> model = rs.load_model("sealion_classes_zib", rs.example("sea_lions"), breeder="liberal")
    >>> type(model).__name__
    'BreedingModel'
    """
    path = catalogue.find(name)
    settings = overlaid({"name": path.stem} | read_toml(path), changes)
    with blaming(path.name):
        return _construct(settings, study)


def load_fit(path: PathLike) -> Fit[Estimable]:
    """Read a saved fit, with its model and study. No code in the file is run.

    Parameters
    ----------
    path : str or Path
        A file that `fit.save` wrote, or a folder that `resight fit` wrote.

    Returns
    -------
    Fit
    """
    saved = storage.load(path)
    fit = Fit(_construct(saved.model, as_study(saved.study)), saved.idata)
    assessment_of(fit).conflicts = saved.conflicts
    if "extended" in saved.idata["posterior"].attrs:
        note_lost_additions(fit.model)
    return fit


def _construct(description: Mapping[str, object], study: Study) -> Estimable:
    settings = dict(description)
    family = settings.pop("family", None)
    if family is None:
        choices = ", ".join(CLASSES)
        raise InputError(
            f'The model needs a first line such as family = "breeding". Choose from: {choices}.'
        )
    if str(family) not in CLASSES:
        raise unknown("family", family, CLASSES)
    return CLASSES[str(family)](study, **settings)
