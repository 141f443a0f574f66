"""Every combination of some alternatives, as RMark's model lists give them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import prod

from loky import cpu_count
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.api.estimable import Estimable, as_maximum, checked_seed
from resight.api.fit import Fit, fit_of
from resight.api.maximum import Maximum
from resight.api.model import plain_spec_of, spec_of
from resight.api.result import Estimates, assessment_of, with_conflicts
from resight.errors import InputError, blaming, warn
from resight.families.family import ModelSpec
from resight.formula.rate_settings import RateSettings
from resight.inference.mle import maximising
from resight.model.label_switching.hidden_classes import is_idle

_MOST_MODELS = 500


class ModelSet(Mapping[str, Estimable]):
    """Models of one study by name, as `model_set` returns them.

    Parameters
    ----------
    models : dict
    """

    def __init__(self, models: Mapping[str, Estimable]) -> None:
        self._models = dict(models)

    def maximize(self, *, cores: int | None = None, progress: bool = True) -> dict[str, Maximum]:
        """Maximise each model.

        Parameters
        ----------
        cores : int, optional
            All of them by default.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        dict of Maximum
            As `compare` and `average` take it.
        """
        for name, model in self.items():
            with blaming(name):
                maximising.refuse_penalties(plain_spec_of(model, "maximize").likelihood)
        return self._each(
            lambda model: as_maximum(model, maximising.maximize(spec_of(model))),
            _cores(cores),
            progress,
        )

    def fit(
        self,
        seed: int | None = None,
        *,
        draws: int | None = None,
        tune: int | None = None,
        chains: int | None = None,
        cores: int | None = None,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> dict[str, Fit]:
        """Sample each model's posterior.

        Parameters
        ----------
        seed, draws, tune, chains, target_accept, progress
            As for one model's `fit`, which gives the same draws.
        cores : int, optional
            All of them by default.

        Returns
        -------
        dict of Fit
            As `compare` and `average` take it.
        """
        from resight.inference.mcmc import sampling

        number, cores = checked_seed(seed, cores), _cores(cores)
        changes = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        each = min(
            cores, max(spec_of(model).sampler.changed(**changes).chains for model in self.values())
        )

        def sampled(model: Estimable) -> Fit:
            spec = plain_spec_of(model, "A set of models")
            return fit_of(
                model, sampling.fit(spec, spec.sampler.changed(**changes), number, each, False)
            )

        return self._each(sampled, cores // each, progress)

    def _each[E: Estimates](
        self, estimate: Callable[[Estimable], E], at_once: int, progress: bool
    ) -> dict[str, E]:
        """On threads: the kernel and the sampler leave Python's lock free, and no process has to
        start.
        """

        def named(name: str) -> E:
            with blaming(name):
                return estimate(self[name])

        pool = ThreadPoolExecutor(at_once)
        try:
            with threadpool_limits(1):
                done = pool.map(named, self) if at_once > 1 else map(named, self)
                bar = track(
                    done,
                    "Models",
                    len(self),
                    console=Console(stderr=True),
                    disable=not progress,
                    transient=True,
                )
                results = dict(zip(self, bar, strict=True))
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
        for name, result in results.items():
            for message in with_conflicts(assessment_of(result)).warnings():
                warn(f"{name}: {message}")
        return results

    def __getitem__(self, name: str) -> Estimable:
        return self._models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        return "\n".join([f"A set of {len(self)} models", *(f"  {name}" for name in self)])


def model_set(
    model: Estimable, **alternatives: Sequence[object] | Mapping[str, object]
) -> ModelSet:
    """Make a model for every combination of the alternatives.

    Parameters
    ----------
    model
        It gives the study, and every other setting. A hidden factor is left out of the models that
        do not use it.
    **alternatives
        For any setting, a list of its values; or a dict of them, by the names to show. A rate keeps
        its priors and fixed cells, unless its alternative is a dict that replaces them.

    Returns
    -------
    ModelSet
        A mapping of models by name, with `maximize()` and `fit()`.

    Examples
    --------
    >>> model = rs.MultistateModel(rs.read_study(pd.DataFrame({"ch": ["1011", "0110", "1100"]})))
    >>> list(rs.model_set(model, survival=["1", "trend"], detection={"constant": "1", "yearly": "season"}))[:3]
    ['survival(1) detection(constant)', 'survival(1) detection(yearly)', 'survival(trend) detection(constant)']
    """
    spec = plain_spec_of(model, "model_set")
    named = {setting: _by_name(setting, values) for setting, values in alternatives.items()}
    if not named:
        raise InputError('model_set needs some alternatives, as in survival=["1", "sex"].')
    if (count := prod(map(len, named.values()))) > _MOST_MODELS:
        raise InputError(
            f"That makes {count:,} models, and the limit is {_MOST_MODELS}. Leave out some "
            "alternatives."
        )
    models = {}
    for labels in product(*named.values()):
        chosen = dict(zip(named, labels, strict=True))
        name = " ".join(f"{setting}({label})" for setting, label in chosen.items())
        with blaming(name):
            changes = {key: _changed(spec, key, named[key][label]) for key, label in chosen.items()}
            models[name] = _made(model, spec.given | changes | {"name": name, "description": ""})
    return ModelSet(models)


def _changed(spec: ModelSpec, setting: str, new: object) -> object:
    """An alternative replaces its setting; but for a rate, only the keys that it has."""
    old = getattr(spec.settings, setting, None)
    if not isinstance(old, RateSettings) or not isinstance(new, str | dict):
        return new
    return old.model_dump(exclude_unset=True) | ({"formula": new} if isinstance(new, str) else new)


def _made(like: Estimable, settings: dict[str, object]) -> Estimable:
    """Without any hidden factor that no rate reads."""
    model = type(like)(like.study, **settings)
    spec = spec_of(model)
    likelihood, factors = spec.likelihood, spec.given.get("factors")
    idle = [
        one.factor.name for one in likelihood.classes if is_idle(one, likelihood.rates.values())
    ]
    if not idle or not isinstance(factors, dict):
        return model
    return _made(
        like,
        settings | {"factors": {name: own for name, own in factors.items() if name not in idle}},
    )


def _by_name(setting: str, values: Sequence[object] | Mapping[str, object]) -> dict[str, object]:
    if (
        isinstance(values, Mapping)
        and values
        and not values.keys() <= RateSettings.model_fields.keys()
    ):
        return {str(name): value for name, value in values.items()}
    if not isinstance(values, list | tuple) or not values:
        raise InputError(
            f'{setting} needs a list of alternatives, as in ["1", "season"], or a dict of them by '
            "name."
        )
    found = {
        str(value.get("formula", "")) if isinstance(value, Mapping) else str(value): value
        for value in values
    }
    if len(found) < len(values) or "" in found:
        raise InputError(
            f"The alternatives for {setting} need a name each. Give them as a dict, or leave out "
            "repeats."
        )
    return found


def _cores(cores: int | None) -> int:
    if cores is not None and cores < 1:
        raise InputError("cores must be a whole number from 1.")
    return cores or cpu_count()
