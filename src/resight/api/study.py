"""The public class of a study's records, and the functions that read and summarise them."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from typing import TYPE_CHECKING, Self

import pandas as pd

from resight.errors import InputError
from resight.files import PathLike
from resight.io import reading, writing
from resight.io.sightings import comments as comment_rules
from resight.study import ratios, tallies
from resight.study.audit import Audit
from resight.study.tables import Tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from resight.report.plots.canvas import Where


class Study:
    """Field records, checked and ready to model.

    It does not change: `select` and `replace` make new ones.

    Parameters
    ----------
    animals, sightings, seasons : DataFrame
        The marked animals, each season in which one was seen, and the seasons surveyed. The
        manual's page on data gives the columns of these and of the other tables.
    covariates, counts, m_array, unsearched : DataFrame, optional
        Covariates that change, counts of the population, an m-array, and where an animal was not
        looked for.
    deaths : DataFrame, optional
        The animals found dead: `animal`, the `season` that opens the interval of the death, and
        perhaps its `cause`.
    visits, captures : DataFrame, optional
        The surveys within each season, by `season` and `visit`; and each `animal` seen on one. Any
        of the first three tables that is left out follows from these two.
    simulated : bool
        Whether the records are simulated. Summaries, figures and reports then say so.
    spans_new_year : bool
        Whether figures call season 1998 "1997/98". It is so if `seasons` spells them that way.

    Raises
    ------
    StudyError
        With every fault in the tables.

    Examples
    --------
    >>> study = rs.Study(
    ...     animals=pd.DataFrame({"animal": ["a", "b"], "first_season": [2001, 2002]}),
    ...     sightings=pd.DataFrame({"animal": ["a", "a", "b"], "season": [2001, 2003, 2002]}),
    ...     seasons=pd.DataFrame({"season": [2001, 2002, 2003]}),
    ... )
    >>> study.select(first_season=2001).sightings["season"].tolist()
    [2001, 2003]
    """

    def __init__(
        self,
        animals: pd.DataFrame | None = None,
        sightings: pd.DataFrame | None = None,
        seasons: pd.DataFrame | None = None,
        covariates: pd.DataFrame | None = None,
        counts: pd.DataFrame | None = None,
        m_array: pd.DataFrame | None = None,
        *,
        unsearched: pd.DataFrame | None = None,
        deaths: pd.DataFrame | None = None,
        visits: pd.DataFrame | None = None,
        captures: pd.DataFrame | None = None,
        simulated: bool = False,
        spans_new_year: bool = False,
    ) -> None:
        frames = {
            "animals": animals,
            "sightings": sightings,
            "seasons": seasons,
            "covariates": covariates,
            "counts": counts,
            "m_array": m_array,
            "unsearched": unsearched,
            "deaths": deaths,
            "visits": visits,
            "captures": captures,
        }
        self._tables = Tables.check(frames, simulated, spans_new_year)

    @property
    def animals(self) -> pd.DataFrame | None:
        """The marked animals, with a row for each."""
        return self._tables.get("animals")

    @property
    def sightings(self) -> pd.DataFrame | None:
        """The sightings, with a row for each animal seen in a season."""
        return self._tables.get("sightings")

    @property
    def seasons(self) -> pd.DataFrame | None:
        """The surveyed seasons, with a row for each."""
        return self._tables.get("seasons")

    @property
    def covariates(self) -> pd.DataFrame | None:
        """The covariates that change, with a row for an animal in a season; or None."""
        return self._tables.get("covariates")

    @property
    def counts(self) -> pd.DataFrame | None:
        """The counts of the population, with a row for each season; or None."""
        return self._tables.get("counts")

    @property
    def unsearched(self) -> pd.DataFrame | None:
        """The gaps in searching, with a row for an animal not looked for in a season; or None."""
        return self._tables.get("unsearched")

    @property
    def deaths(self) -> pd.DataFrame | None:
        """The deaths, with a row for each animal found dead; or None."""
        return self._tables.get("deaths")

    @property
    def visits(self) -> pd.DataFrame | None:
        """The visits, with a row for each survey within a season; or None."""
        return self._tables.get("visits")

    @property
    def captures(self) -> pd.DataFrame | None:
        """The captures, with a row for each animal seen on a visit; or None."""
        return self._tables.get("captures")

    @property
    def m_array(self) -> pd.DataFrame | None:
        """The m-array: how many animals were last seen in one season and next in another.

        It is as given, or else is made from the sightings.
        """
        return self._tables.m_array()

    @property
    def audit(self) -> Audit:
        """The account of what became of the rows that were read.

        It has `rows_read`, `rows_used`, `set_aside` and `disagreements`. Its `choices` say how each
        column and code was read.
        """
        return self._tables.audit

    @audit.setter
    def audit(self, audit: Audit) -> None:
        self._tables.audit = audit

    @property
    def simulated(self) -> bool:
        """Whether the records are simulated."""
        return self._tables.simulated

    @simulated.setter
    def simulated(self, simulated: bool) -> None:
        self._tables.simulated = simulated

    @property
    def spans_new_year(self) -> bool:
        """Whether figures call season 1998 "1997/98"."""
        return self._tables.spans_new_year

    @spans_new_year.setter
    def spans_new_year(self, spans_new_year: bool) -> None:
        self._tables.spans_new_year = spans_new_year

    def tallies(self) -> dict[str, pd.DataFrame]:
        """Make tables to check by eye.

        Returns
        -------
        dict of DataFrame
            The m-array, and the sightings by season, cohort, status and tags; and any visits and
            deaths.
        """
        return tallies.summary_tables(self._tables.frames)

    def select(self, **conditions: object) -> Study:
        """Keep some of the animals.

        Parameters
        ----------
        **conditions
            For a column of `animals`, the value to keep or a list of them, as in `sex="F"`.

        Returns
        -------
        Study
        """
        return as_study(self._tables.select(conditions))

    def replace(self, **tables: pd.DataFrame | None) -> Study:
        """Make a study with some tables changed.

        Parameters
        ----------
        **tables : DataFrame or None
            New tables by name, as in `seasons=study.seasons.assign(flood=...)`. None removes one.

        Returns
        -------
        Study
        """
        return as_study(self._tables.replace(**tables))

    def write(self, path: PathLike) -> None:
        """Write a folder of CSV tables, or a file for program MARK.

        Parameters
        ----------
        path : str or Path
            A folder that holds no study yet, or a file that ends in `.inp`.
        """
        writing.write(self._tables, path)

    def plot(self, kind: str | None = None, ax: Where = None) -> Figure:
        """Draw the records.

        Parameters
        ----------
        kind : str, optional
            "seasons", "cohorts", "visits", "effort", "days_seen", "deaths", "m_array" or "counts".
            By default, the first that it has.
        ax : Axes, optional
            Where to draw, if not in a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from resight.report.plots.study_plots import plot_study

        return plot_study(self._tables, kind, ax)

    def _repr_html_(self) -> str:
        from resight.report.html.templating import display

        heading = [repr(self), *repr(self.audit).splitlines()]
        return display(heading, self.tallies())

    def __copy__(self) -> Self:
        """Return a copy whose flags can be set without touching those of the original."""
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self), _tables=copy(self._tables))
        return duplicate

    def __eq__(self, other: object) -> bool:
        """Return whether two studies have equal records, in whatever order of rows and columns."""
        if not isinstance(other, Study):
            return NotImplemented
        return self._tables.has_same_records(tables_of(other))

    def __repr__(self) -> str:
        return repr(self._tables)


def as_study(tables: Tables) -> Study:
    """Wrap tables that are already checked in their public class."""
    study = Study.__new__(Study)
    study._tables = tables
    return study


def tables_of(study: Study) -> Tables:
    """Return the tables that a public study wraps, and refuse anything that is not a study."""
    if not isinstance(study, Study):
        raise InputError(
            f"This needs a Study, not {type(study).__name__}. Make one with read_study or Study."
        )
    return study._tables


def read_study(path: PathLike | list[PathLike] | pd.DataFrame, **settings: object) -> Study:
    """Read a study from a folder of tables, a workbook, capture histories, or rows of sightings.

    `study.audit` accounts for every row, and `study.audit.choices` for how each column and code was
    read. A choice that the file leaves open gives a warning, which names the setting that decides
    it.

    Parameters
    ----------
    path : str, Path, list of them, or DataFrame
        The data, or a TOML file of settings whose `file` names the data. A list joins files of
        sightings, such as one for each year.
    **settings
        What the file cannot say, such as `groups=["male", "female"]`, `first_season=1981` or
        `unknown="3"`. They may also stand in a folder's `study.toml`. The manual's page on reading
        lists them.

    Returns
    -------
    Study

    Raises
    ------
    StudyError
        With every fault in the records, by file and row.

    Examples
    --------
    >>> histories = pd.DataFrame({"ch": ["1010", "0111", "1100"]})
    >>> study = rs.read_study(histories, first_season=2001)
    >>> study.animals["first_season"].tolist()
    [2001, 2002, 2001]
    """
    return as_study(reading.read(path, settings, thorough=False))


def code_comments(comments: Iterable[object], rules: PathLike | None = None) -> pd.DataFrame:
    """Code field comments as counts of behaviour.

    Parameters
    ----------
    comments : iterable of str
        The comments, as written in the field.
    rules : str or Path, optional
        A TOML file of your own rules. `resight comment-rules` prints the default ones.

    Returns
    -------
    DataFrame
        Each distinct comment, with its count, the rule that matched and what it is coded as.
    """
    return comment_rules.code_comments(comments, rules)


def known_alive(study: Study, k: int = 1, births: bool = False) -> dict[str, pd.DataFrame]:
    """Compute Gilbert and Chilvers' plain ratios of pupping and survival, among cows known alive.

    Both are biased: a cow is known alive only up to her last sighting, and a breeder may show no
    sign.

    Parameters
    ----------
    study : Study
        It needs `breeder_observations`, and every animal's `birth_season`.
    k : int
        The least number of breeder observations that makes a breeder.
    births : bool
        Whether a birth makes one too.

    Returns
    -------
    dict of DataFrame
        "pupping" by age, and "survival" by cohort and age.
    """
    return ratios.known_alive(tables_of(study), k, births)
