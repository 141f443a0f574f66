"""Where a model of abundance takes newcomers to be like the animals that were there before, though
they may not be.
"""

from collections.abc import Collection, Mapping

from resight.errors import listing
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.factor_settings import OwnNames


def columns_that_matter(build: BuildContext, rates: Mapping[str, Rate]) -> list[str]:
    """The columns of `animals` that survival goes by.

    The long-lived are commoner in a population than on arrival.
    """
    return sorted(rates["survival"].roots & set(build.occasions.own_columns("animals")))


def notes(build: BuildContext, rates: Mapping[str, Rate], has_states: bool) -> list[str]:
    """For a form that models newcomers."""
    found, arrival = [], rates.get("entry") or rates["recruitment"]
    if left_out := [
        name for name in columns_that_matter(build, rates) if name not in arrival.roots
    ]:
        formula = f"{left_out[0]} * season" if arrival.name == "entry" else left_out[0]
        found.append(
            f"survival goes by {listing(left_out)} and {arrival.name} does not, so the model "
            "expects the longer-lived to grow commoner, and its numbers show that trend. Compare "
            f"{arrival.name} = '{formula}'."
        )
    return found + alike_at_entry(build, rates, has_states)


def alike_at_entry(build: BuildContext, rates: Mapping[str, Rate], has_states: bool) -> list[str]:
    """Return a note if the user's own formula gives the first season's animals the same shares as
    later newcomers.
    """
    found = []
    shares = ["initial_state"] if has_states else []
    shares += [OwnNames.of(name).initial for name in _factors_that_matter(build, rates)]
    if alike := [name for name in shares if name in rates and _is_the_same_at_first(rates[name])]:
        found.append(
            f"{listing(alike)} is the same for the first season's animals as for later newcomers. "
            "If those differ, as adults do from the young, the numbers are wrong. Add C(season > "
            f"{build.occasions.seasons[0]}) to it."
        )
    return found


def _factors_that_matter(build: BuildContext, rates: Mapping[str, Rate]) -> list[str]:
    return [
        name
        for name, own in build.settings.factors.items()
        if own.transition or name in rates["survival"].roots
    ]


def _is_the_same_at_first(shares: Rate) -> bool:
    return "season" not in shares.roots


def shy_newcomers(rates: Mapping[str, Rate], hidden: Collection[str]) -> list[str]:
    """Refuse Kendall's form where its later newcomers would include more of the shy animals,
    unknown to it.

    `hidden` are the factors that are never recorded.
    """
    detection = rates["detection"]
    shares = (rates.get(OwnNames.of(name).initial) for name in detection.roots.intersection(hidden))
    if not (detection.individual or any(one and _is_the_same_at_first(one) for one in shares)):
        return []
    other_cure = (
        "or a mixture" if detection.individual else "or let the factor's initial go by season"
    )
    return [
        "Animals differ in detection here, so those first caught late are the shyer ones. "
        "Kendall's form does not know that, and its abundance would be too high. Use form = "
        f"'jolly_seber', {other_cure}."
    ]
