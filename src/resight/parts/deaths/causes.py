"""The causes of death, and each one's share of all deaths, whether found or not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.multinomial import MultinomialRate
from resight.formula.rates.rate import Rate
from resight.formula.rates.rate_spec import Prominence, RateInfo, unique
from resight.model.build_context import BuildContext
from resight.model.descriptions.description import Description
from resight.model.protocols.part import Part
from resight.parts.deaths.death_checks import cause_check
from resight.parts.deaths.death_reports import CAUSE
from resight.study.cells import text

CURE_FOR_CONFOUNDING = (
    "Fix the reporting of a cause, or give it an informative prior. For bycatch, the observer "
    "coverage on boats gives one."
)
_SHARES_INFO = RateInfo(
    title="Share of deaths",
    noun="the share of deaths",
    prominence=Prominence.SUPPORTING,
    if_confounded=(
        f"Shares of causes and their reporting enter only as products. {CURE_FOR_CONFOUNDING}"
    ),
    plain_variables=(CAUSE,),
)


@dataclass(frozen=True)
class Causes(Part):
    """The `shares` of the causes with these `names`.

    Attributes
    ----------
    never_reported
        A cause that was added to stand for all others, if only one was recorded.
    has_blanks
        Whether any reported death lacks its cause.
    are_listed
        Whether the user listed the causes.
    """

    names: Sequence[str]
    shares: MultinomialRate
    never_reported: str | None
    has_blanks: bool
    are_listed: bool

    @classmethod
    def make(cls, build: BuildContext, listed: Sequence[str] | None) -> Causes | None:
        """Make the part for the causes `listed` by the user, or else for any that are recorded."""
        causes = build.study["deaths"].reindex(columns=[CAUSE])[CAUSE]
        recorded = sorted(causes.dropna().unique())
        if listed:
            _refuse_unlisted(recorded, listed)
            names = unique(listed)
        elif recorded:
            names = unique(recorded + _fixed_as_never_reported(build.given("reporting")))
        elif build.given(CAUSE):
            raise InputError(
                "cause needs a column cause in deaths. Add it, or list the causes in causes."
            )
        else:
            return None

        # Returns of one cause alone, such as bycatch, do not show that nothing else kills.
        never_reported = None
        if len(names) == 1:
            never_reported = "unreported" if names == ["other"] else "other"
            names.append(never_reported)
        shares = build.multinomial(
            CAUSE, f"0 + {CAUSE}", "interval", target=CAUSE, levels=names, info=_SHARES_INFO
        )
        has_blanks = bool(causes.isna().any())
        return cls(names, shares, never_reported, has_blanks, are_listed=bool(listed))

    def for_each_cause(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Return each cell once for every cause."""
        row = np.repeat(np.arange(len(cells)), len(self.names))
        cause = np.tile(np.arange(len(self.names)), len(cells))
        return cells.iloc[row].assign(cause=pd.Categorical.from_codes(cause, self.names))

    def rates(self) -> Sequence[Rate]:
        """Return the shares."""
        return [self.shares]

    def describe(self) -> Description:
        """Name the causes, say how blanks are treated, and return the check of the causes."""
        first_cause = self.names[0]
        methods = [f"Deaths were shared among the causes {listing(self.names)}."]
        if self.never_reported:
            methods.append(f"Only deaths of {first_cause} could be reported.")
        if self.has_blanks:
            methods.append("Unrecorded causes were taken to be missing at random.")
        refusals = []
        if self.has_blanks and self.never_reported and not self.are_listed:
            refusals.append(
                f"Some deaths have no cause, and {first_cause} is the only one recorded. If they "
                f"died of something else, write '{self.never_reported}' for their cause. If not, "
                f"set causes = ['{first_cause}']."
            )
        return Description(
            facts={"causes": ", ".join(self.names)},
            methods=methods,
            refusals=refusals,
            checks={"causes": cause_check(len(self.names))},
            settled={"causes": [name for name in self.names if name != self.never_reported]},
        )


def _refuse_unlisted(recorded: Sequence[str], listed: Sequence[str]) -> None:
    unlisted = sorted(set(recorded) - set(listed))
    if unlisted:
        raise InputError(
            f"cause holds {listing(unlisted)}, which causes does not list. Add them, or correct "
            "them."
        )


def _fixed_as_never_reported(reporting: RateSettings | None) -> list[str]:
    """Return the causes whose reporting the user fixed at 0, and which no record can name."""
    names: list[str] = []
    for cell in reporting.fixed if reporting else ():
        if CAUSE in cell and cell["value"] == 0:
            one_or_more = np.atleast_1d(np.array(cell[CAUSE], object))
            names += map(text, one_or_more)
    return names
