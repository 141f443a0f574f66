"""Candidate model sets: every combination of some alternatives, as in RMark's model lists."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from math import prod

from loky import cpu_count
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from resight.api.estimable import Estimable, checked_seed, issue_warnings
from resight.api.fit import Fit, as_fit
from resight.api.maximum import Maximum, as_maximum
from resight.api.model import plain_spec_of, spec_of
from resight.api.result import Estimates
from resight.errors import InputError, blaming
from resight.families.model_spec import ModelSpec
from resight.formula.rate_settings import RateSettings
from resight.inference.mle import maximising

_MAX_MODELS = 500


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
        # Every model is checked before any is maximised, so that a mistake costs no waiting.
        for name, model in self.items():
            with blaming(name):
                spec = plain_spec_of(model, "maximize")
                maximising.refuse_penalties(spec.likelihood)

        def maximize_one(model: Estimable) -> Maximum:
            return as_maximum(model, maximising.maximize(spec_of(model)))

        return self._estimate_all(maximize_one, _core_count(cores), progress)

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

        common_seed = checked_seed(seed, cores)
        total_cores = _core_count(cores)
        changes = {"draws": draws, "tune": tune, "chains": chains, "target_accept": target_accept}
        samplers = [spec_of(model).sampler.changed(**changes) for model in self.values()]
        most_chains = max(sampler.chains for sampler in samplers)
        cores_per_fit = min(total_cores, most_chains)

        def fit_one(model: Estimable) -> Fit:
            spec = plain_spec_of(model, "A set of models")
            settings = spec.sampler.changed(**changes)
            posterior = sampling.fit(spec, settings, common_seed, cores_per_fit, progress=False)
            return as_fit(model, posterior)

        return self._estimate_all(fit_one, total_cores // cores_per_fit, progress)

    def _estimate_all[E: Estimates](
        self, estimate: Callable[[Estimable], E], thread_count: int, progress: bool
    ) -> dict[str, E]:
        """Estimate every model, several at a time, and then issue their warnings in order.

        Threads serve, since the kernel and the sampler release Python's lock. So no process has to
        start.
        """

        def estimate_by_name(name: str) -> E:
            with blaming(name):
                return estimate(self[name])

        pool = ThreadPoolExecutor(thread_count)
        try:
            with threadpool_limits(1):
                if thread_count > 1:
                    pending = pool.map(estimate_by_name, self)
                else:
                    pending = map(estimate_by_name, self)
                finished = track(
                    pending,
                    description="Models",
                    total=len(self),
                    console=Console(stderr=True),
                    disable=not progress,
                    transient=True,
                )
                results = dict(zip(self, finished, strict=True))
        finally:
            # After an error or an interrupt, the models that are left are not waited for.
            pool.shutdown(wait=False, cancel_futures=True)
        for name, result in results.items():
            issue_warnings(result, prefix=f"{name}: ")
        return results

    def __getitem__(self, name: str) -> Estimable:
        return self._models[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._models)

    def __len__(self) -> int:
        return len(self._models)

    def __repr__(self) -> str:
        names = [f"  {name}" for name in self]
        return "\n".join([f"A set of {len(self)} models", *names])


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
    >>> detection = {"constant": "1", "yearly": "season"}
    >>> rs.model_set(model, survival=["1", "trend"], detection=detection)
    A set of 4 models
      survival(1) detection(constant)
      survival(1) detection(yearly)
      survival(trend) detection(constant)
      survival(trend) detection(yearly)
    """
    spec = plain_spec_of(model, "model_set")
    options = {}
    for setting, values in alternatives.items():
        options[setting] = _label_alternatives(setting, values)
    if not options:
        raise InputError('model_set needs some alternatives, as in survival=["1", "sex"].')
    count = prod(len(labelled) for labelled in options.values())
    if count > _MAX_MODELS:
        raise InputError(
            f"That makes {count:,} models, and the limit is {_MAX_MODELS}. Leave out some "
            "alternatives."
        )

    models = {}
    for labels in product(*options.values()):
        chosen = dict(zip(options, labels, strict=True))
        name = " ".join(f"{setting}({label})" for setting, label in chosen.items())
        settings = dict(spec.given)
        with blaming(name):
            for setting, label in chosen.items():
                settings[setting] = _merge_alternative(spec, setting, options[setting][label])
            settings |= {"name": name, "description": ""}
            models[name] = _build_model(model, settings)
    return ModelSet(models)


def _label_alternatives(
    setting: str, values: Sequence[object] | Mapping[str, object]
) -> dict[str, object]:
    """Return a setting's alternatives by the labels that go in the models' names."""
    if isinstance(values, Mapping):
        # A dict with only a rate's keys is one value, given where a list was due.
        is_one_rate = values.keys() <= RateSettings.model_fields.keys()
        if not is_one_rate:
            return {str(label): value for label, value in values.items()}
    if not isinstance(values, list | tuple) or not values:
        raise InputError(
            f'{setting} needs a list of alternatives, as in ["1", "season"], or a dict of them by '
            "name."
        )

    labelled = {}
    for value in values:
        label = value.get("formula", "") if isinstance(value, Mapping) else value
        labelled[str(label)] = value
    if len(labelled) < len(values) or "" in labelled:
        raise InputError(
            f"The alternatives for {setting} need a name each. Give them as a dict, or leave out "
            "repeats."
        )
    return labelled


def _merge_alternative(spec: ModelSpec, setting: str, alternative: object) -> object:
    """Return a setting's new value. A rate keeps the keys that its alternative does not have."""
    present = getattr(spec.settings, setting, None)
    if not isinstance(present, RateSettings):
        return alternative
    if isinstance(alternative, str):
        alternative = {"formula": alternative}
    if not isinstance(alternative, dict):
        return alternative
    return present.model_dump(exclude_unset=True) | alternative


def _build_model(template: Estimable, settings: dict[str, object]) -> Estimable:
    """Return a model of the template's class and study, less hidden factors that no rate reads."""
    model = type(template)(template.study, **settings)
    spec = spec_of(model)
    rates = spec.likelihood.rates.values()
    idle = [
        classes.factor.name for classes in spec.likelihood.hidden_classes if classes.is_idle(rates)
    ]
    factors = spec.given.get("factors")
    if not idle or not isinstance(factors, dict):
        return model
    used_factors = {name: factor for name, factor in factors.items() if name not in idle}
    return _build_model(template, settings | {"factors": used_factors})


def _core_count(cores: int | None) -> int:
    """Return the user's number of cores, or else all of them."""
    if cores is None:
        return cpu_count()
    if cores < 1:
        raise InputError("cores must be a whole number from 1.")
    return cores
