"""The report on one result, and the comparison of several, each as one self-contained page."""

import hashlib
from collections.abc import Iterator
from typing import Any

import pandas as pd

from resight.files import PathLike, replacing
from resight.inference.fit import Fit
from resight.inference.storage import versions
from resight.report import prose, records, style
from resight.report.figures import FAMILY_FIGURES, plot
from resight.report.html import templates
from resight.report.rates import default_axis


def _write(path: PathLike, template: str, **values: Any) -> None:
    page = templates().get_template(template).render(**values)
    with replacing(path) as draft:
        draft.write_text(page, encoding="utf-8")


def _rate_figures(result: Any, name: str, rows: int) -> Iterator[tuple[str, Any]]:
    """The rate against each variable that people ask about."""
    rate = result.model._rates[name]
    axes = [default_axis(result, name), *(v for v in ("age", "season") if v in rate.roots)]
    graded = rate.variables.sources(v for v in rate.fixed_needs if rate.is_graded(v, 6))
    axes += [v for v in graded if rate.is_graded(v, 6) and v != "trend"]
    if "age" not in [*rate.needs, *graded]:
        axes = [x for x in axes if x != "age"]
    for x in dict.fromkeys(x for x in axes if x and (x != "state" or rows > 1)):
        given = {"age": int(rate.cells["age"].median())} if x == "season" and "age" in rate.needs else {}
        yearly = (
            x != "season"
            and isinstance(result, Fit)
            and any("season" in p.term for p in rate.parameters if p.role == "effect")
        )
        try:
            figure = result.plot(name, x=x, new_season=yearly, **given)
        except style.TooManyPanels:
            continue  # the table holds it all
        yield (
            f"{style.words(name)} by {style.words(x).lower()}" + "".join(f", at age {age}" for age in given.values()),
            figure,
        )


def write_report(result: Any, path: PathLike) -> None:
    model, study, summary = result.model, result.study, result.summary()
    rates = []
    for name, rate in model._rates.items():
        own = {name, *(p.name for p in rate.parameters)}
        rows = summary[[label.split("[")[0] in own for label in summary.index]]
        if len(rows):
            rates.append(
                {
                    "name": name,
                    "formula": rate.text,
                    "table": rows,
                    "figures": list(_rate_figures(result, name, len(rows))),
                }
            )
    rows = summary[[label.split("[")[0] in model._derived() for label in summary.index]]
    rates += [{"name": "derived_quantities", "formula": "", "table": rows, "figures": []}] * bool(len(rows))
    bayesian = isinstance(result, Fit)
    digest = hashlib.sha256("".join(table.to_csv(index=False) for table in study._tables.frames.values()).encode())
    _write(
        path,
        "report.html",
        title=model._settings.name or type(model).__name__,
        description=model._settings.description,
        study=study,
        verdict=prose.verdict(result),
        data_figures=[(style.words(kind), study.plot(kind)) for kind in records.figures(study._tables)],
        rates=rates,
        own_figures=[
            (style.words(name), result.plot(name))
            for name in FAMILY_FIGURES.get(model._family, {})
            if name != "m_array" or "m_array" in model._record
        ],
        checks=result.check().drop(columns="advice"),
        check_figures=[
            (style.words(kind), result.plot(kind)) for kind in ["checks", "deviance"] + ["trace", "prior"] * bayesian
        ],
        methods=prose.methods(result),
        model_file=prose.model_file(model),
        run=result._run if bayesian else None,
        versions=result._run["versions"] if bayesian else versions(),
        digest=digest.hexdigest()[:16],
    )


def write_comparison(table: pd.DataFrame, results: dict[str, Any], doubts: list[str], path: PathLike) -> None:
    level = table.index[1:][(table["elpd_diff"] > -2 * table["dse"]).iloc[1:]].tolist()
    _write(
        path,
        "comparison.html",
        title="Comparison of models",
        study=next(iter(results.values())).study,
        table=table,
        level=level,
        doubts=doubts,
        figure=plot(table),
        files={name: prose.model_file(result.model) for name, result in results.items()},
    )
