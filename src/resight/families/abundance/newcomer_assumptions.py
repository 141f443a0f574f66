"""Notes and refusals for a model that takes newcomers to be like the animals already there."""

from collections.abc import Collection, Mapping

from resight.errors import listing
from resight.formula.rates.rate import Rate
from resight.model.build_context import BuildContext
from resight.model.factor_settings import FactorNames


def columns_that_matter(build: BuildContext, rates: Mapping[str, Rate]) -> list[str]:
    """Return the columns of `animals` that survival depends on.

    The long-lived are commoner in a population than among its newcomers.
    """
    columns = build.occasions.user_columns("animals")
    return sorted(rates["survival"].base_variables.intersection(columns))


def note_kinds_left_out(build: BuildContext, rates: Mapping[str, Rate]) -> list[str]:
    """Return a note if survival depends on a column of `animals`, and the newcomers do not."""
    arrival = rates.get("entry") or rates["recruitment"]
    columns = columns_that_matter(build, rates)
    left_out = [name for name in columns if name not in arrival.base_variables]
    if not left_out:
        return []
    formula = f"{left_out[0]} * season" if arrival.name == "entry" else left_out[0]
    return [
        f"survival goes by {listing(left_out)} and {arrival.name} does not, so the model expects "
        "the longer-lived to grow commoner, and its numbers show that trend. Compare "
        f"{arrival.name} = '{formula}'."
    ]


def note_same_shares_at_first(
    build: BuildContext, rates: Mapping[str, Rate], has_states: bool
) -> list[str]:
    """Say so if a formula gives the first season's animals the same shares as later newcomers."""
    names = ["initial_state"] if has_states else []
    for factor, settings in build.settings.factors.items():
        if settings.transition or factor in rates["survival"].base_variables:
            names.append(FactorNames.for_factor(factor).initial)
    constant = [name for name in names if _is_the_same_in_every_season(rates.get(name))]
    if not constant:
        return []
    return [
        f"{listing(constant)} is the same for the first season's animals as for later newcomers. "
        "If those differ, as adults do from the young, the numbers are wrong. Add "
        f"C(season > {build.occasions.seasons[0]}) to it."
    ]


def refuse_shy_newcomers(rates: Mapping[str, Rate], hidden_factors: Collection[str]) -> list[str]:
    """Refuse Kendall's form where, unknown to it, its later newcomers are the shyer animals."""
    detection = rates["detection"]
    factors = detection.base_variables.intersection(hidden_factors)
    shares = [rates.get(FactorNames.for_factor(factor).initial) for factor in factors]
    if detection.has_animal_effect:
        other_cure = "or a mixture"
    elif any(map(_is_the_same_in_every_season, shares)):
        other_cure = "or let the factor's initial go by season"
    else:
        return []
    return [
        "Animals differ in detection here, so those first caught late are the shyer ones. "
        "Kendall's form does not know that, and its abundance would be too high. Use "
        f"form = 'jolly_seber', {other_cure}."
    ]


def _is_the_same_in_every_season(shares: Rate | None) -> bool:
    return shares is not None and "season" not in shares.base_variables
