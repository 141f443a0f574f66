"""The functions that read models and fits from their files."""

from collections.abc import Mapping

from resight.api import catalogue
from resight.api.estimable import Estimable
from resight.api.families import CLASSES, PupCountModel
from resight.api.fit import Fit
from resight.api.model import note_lost_additions
from resight.api.result import assessment_of
from resight.api.study import Study, as_study, tables_of
from resight.errors import InputError, blaming, unknown
from resight.files import PathLike, read_toml
from resight.settings import overlaid
from resight.storage import fit_file, format_1
from resight.storage.format_1_pups import FORMAT_1_PUP_COUNTS


class Format1PupCountModel(PupCountModel):
    """The `PupCountModel` of a fit that was saved in format 1."""

    _family = FORMAT_1_PUP_COUNTS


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
    model = overlaid({"name": path.stem} | read_toml(path), changes)
    with blaming(path.name):
        if model.pop("conventions", None) == 1:
            model = format_1.migrate_model(model, tables_of(study))
        return _make_model(model, study)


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
    saved = fit_file.load(path)
    fit = Fit(_make_model(saved.model, as_study(saved.study)), saved.idata)
    assessment_of(fit).conflicts = saved.conflicts
    if "extended" in saved.idata["posterior"].attrs:
        note_lost_additions(fit.model)
    return fit


def _make_model(model: Mapping[str, object], study: Study) -> Estimable:
    """Make a model of the class that its `family` names, with its other settings."""
    settings = dict(model)
    family = settings.pop("family", None)
    if family is None:
        raise InputError(
            'The model needs a first line such as family = "breeding". Choose from: '
            f"{', '.join(CLASSES)}."
        )
    classes = CLASSES | {FORMAT_1_PUP_COUNTS.name: Format1PupCountModel}
    if str(family) not in classes:
        raise unknown("family", family, CLASSES)
    return classes[str(family)](study, **settings)
