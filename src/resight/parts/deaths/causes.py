"""What animals die of: each cause's share of all deaths, found or not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from resight.errors import InputError, listing
from resight.formula.rate_settings import RateSettings
from resight.formula.rates.multinomial import Choice
from resight.formula.rates.rate import Prominence, Rate, RateInfo
from resight.model.build_context import BuildContext
from resight.model.cures import add_terms
from resight.model.description import Description, Statistic
from resight.model.encounters.record import CAUSE
from resight.model.protocols import Part
from resight.parts.deaths import death_checks
from resight.study.cells import text

CURE = (
    "Fix the reporting of a cause, or give it an informative prior. For bycatch, the observer "
    "coverage on boats gives one."
)
_TRAITS = RateInfo(
    title="Share of deaths",
    noun="the share of deaths",
    prominence=Prominence.SUPPORTING,
    if_confounded=f"Shares of causes and their reporting enter only as products. {CURE}",
    plain_variables=(CAUSE,),
)


@dataclass(frozen=True)
class Causes(Part):
    """The `shares` of the causes with these `names`.

    `never_reported` is one that stands for all others, if any.
    """

    names: Sequence[str]
    shares: Choice
    never_reported: str | None
    has_blanks: bool
    are_listed: bool  # by the user

    @classmethod
    def of(cls, build: BuildContext, listed: Sequence[str] | None) -> Causes | None:
        """Those that the user `listed`, or else those recorded. None if there are none.

        Returns of one cause alone, such as bycatch, do not show that nothing else kills. So another
        is added.
        """
        column = build.study["deaths"].reindex(columns=[CAUSE])[CAUSE]
        recorded = sorted(column.dropna().unique())
        if listed and (others := sorted(set(recorded) - set(listed))):
            raise InputError(
                f"cause holds {listing(others)}, which causes does not list. Add them, or correct "
                "them."
            )
        if not (listed or recorded):
            if build.given(CAUSE):
                raise InputError(
                    "cause needs a column cause in deaths. Add it, or list the causes in causes."
                )
            return None
        names = list(
            dict.fromkeys(listed or [*recorded, *_fixed_at_zero(build.given("reporting"))])
        )
        rest = None if len(names) > 1 else "other" if names != ["other"] else "unreported"
        names += [rest] if rest else []
        shares = build.choice(CAUSE, f"0 + {CAUSE}", "interval", CAUSE, names, info=_TRAITS)
        return cls(names, shares, rest, bool(column.isna().any()), are_listed=bool(listed))

    def crossed(self, cells: pd.DataFrame) -> pd.DataFrame:
        """Each cell once for every cause."""
        row, cause = np.divmod(np.arange(len(cells) * len(self.names)), len(self.names))
        return cells.iloc[row].assign(**{CAUSE: pd.Categorical.from_codes(cause, self.names)})

    def rates(self) -> Sequence[Rate]:
        """The shares."""
        return [self.shares]

    def describe(self) -> Description:
        """The causes, how blanks are treated, and the check of who dies of what."""
        methods, refusals = [f"Deaths were shared among the causes {listing(self.names)}."], []
        if self.never_reported:
            methods.append(f"Only deaths of {self.names[0]} could be reported.")
        if self.has_blanks:
            methods.append("Unrecorded causes were taken to be missing at random.")
        if self.has_blanks and self.never_reported and not self.are_listed:
            refusals.append(
                f"Some deaths have no cause, and {self.names[0]} is the only one recorded. If "
                f"they died of something else, write '{self.never_reported}' for their cause. If "
                f"not, set causes = ['{self.names[0]}']."
            )
        advice = "The causes change with age or time, unlike in the model."
        cures = add_terms(
            [f"{CAUSE}:age_class", f"{CAUSE}:C(since_marking == 0)", f"{CAUSE}:trend"], CAUSE
        )
        check = Statistic(
            "Misfit of the causes of death", advice, death_checks.causes(len(self.names)), cures
        )
        listed = [name for name in self.names if name != self.never_reported]
        return Description(
            facts={"causes": ", ".join(self.names)},
            methods=methods,
            refusals=refusals,
            checks={"causes": check},
            settled={"causes": listed},
        )


def _fixed_at_zero(reporting: RateSettings | None) -> list[str]:
    """A cause that is never reported cannot be recorded, so to fix it at 0 is to name it."""
    named = [
        cell[CAUSE]
        for cell in (reporting.fixed if reporting else ())
        if CAUSE in cell and cell["value"] == 0
    ]
    return [text(name) for one in named for name in np.atleast_1d(np.array(one, object))]
