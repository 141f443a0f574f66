"""Write a page for each public name from its docstrings, and warn of anything public that the site lacks.

`reference.md` only sorts the names under headings. A class's methods and attributes are found by looking.
"""

import ast
import inspect
import re
import shutil
import textwrap
from pathlib import Path

from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging

import resight
from resight.api.average import Average
from resight.api.calibration import Calibration
from resight.api.design import DesignStudy
from resight.api.maximum import PenguinMaximum
from resight.api.model_set import ModelSet
from resight.projection.nursing import JuvenileSurvival
from resight.study.audit import Audit

PAGES = Path(__file__).parents[1] / "api"
RETURNED = [Audit, Average, Calibration, DesignStudy, JuvenileSurvival, ModelSet, PenguinMaximum]
PUBLIC = {name: getattr(resight, name) for name in resight.__all__} | {kind.__name__: kind for kind in RETURNED}
FOR_THE_READERS_OF_FILES = {"Audit.put_aside", "Audit.choice_log"}

ATTRIBUTES = re.compile(r"(?ms)^Attributes\n-+\n(.*?)(?:\n\n|\Z)")
ENTRY = re.compile(r"(?m)^(?P<names>\w[\w, ]*?)(?: : (?P<type>.+))?$(?P<text>(?:\n .*)*)")
LIST_OF_NAMES = re.compile(r"(?m)(?:^- `\w+`\n)+")


def module_of(name: str) -> str:
    """Where a public thing is imported from."""
    return "resight" if name in resight.__all__ else PUBLIC[name].__module__


def own_classes(kind: type) -> list[type]:
    """A class and those of its bases that are resight's."""
    return [base for base in kind.__mro__ if base.__module__.startswith("resight")]


def members(kind: type) -> list[str]:
    """The public methods and attributes, with those that are inherited, and those that only an instance has."""
    names: set[str] = set()
    for base in own_classes(kind):
        names |= {*vars(base), *inspect.get_annotations(base)}
        for node in ast.walk(ast.parse(inspect.getsource(base))):
            if (
                isinstance(node, ast.Attribute)
                and isinstance(node.ctx, ast.Store)
                and ast.unparse(node.value) == "self"
            ):
                names.add(node.attr)
    public = {name for name in names if not name.startswith("_")}
    return sorted(name for name in public if f"{kind.__name__}.{name}" not in FOR_THE_READERS_OF_FILES)


def described(kind: type) -> dict[str, re.Match[str]]:
    """The entry for each name under Attributes, in the docstring of a class or of a base."""
    sections = [text for base in reversed(own_classes(kind)) for text in ATTRIBUTES.findall(inspect.getdoc(base) or "")]
    return {name: entry for entry in ENTRY.finditer("\n".join(sections)) for name in entry["names"].split(", ")}


def attribute(kind: type, name: str) -> str:
    """The directive for one attribute: from its own docstring if it is a property, and else from the class's."""
    if isinstance(getattr(kind, name, None), property):
        return f".. autoproperty:: {name}"
    entry = described(kind).get(name)
    if entry is None:
        return f".. py:attribute:: {name}"
    option = f"\n    :type: {entry['type']}" if entry["type"] else ""
    return f".. py:attribute:: {name}{option}\n{entry['text']}"


def class_directives(name: str, kind: type) -> str:
    """A class, then a table of its methods, its attributes, and the methods in full."""
    methods = [member for member in members(kind) if inspect.isroutine(getattr(kind, member, None))]
    inner = [attribute(kind, member) for member in members(kind) if member not in methods]
    inner += [f".. automethod:: {method}" for method in methods]
    if methods:
        rows = "".join(f"\n    ~{name}.{method}" for method in methods)
        inner.insert(0, f".. autosummary::\n    :nosignatures:\n{rows}")
    signature = "" if name in resight.__all__ else "()"  # nobody calls the others
    directive = "autoexception" if issubclass(kind, Exception) else "autoclass"
    return f".. {directive}:: {name}{signature}\n\n" + textwrap.indent("\n\n".join(inner), "    ")


def write_pages(app: Sphinx) -> None:
    """One for each public name."""
    shutil.rmtree(PAGES, ignore_errors=True)
    PAGES.mkdir()
    for name, thing in PUBLIC.items():
        body = class_directives(name, thing) if inspect.isclass(thing) else f".. autofunction:: {name}"
        title = f"rs.{name}" if name in resight.__all__ else name
        text = f"{title}\n{'=' * len(title)}\n\n.. currentmodule:: {module_of(name)}\n\n{body}\n"
        (PAGES / f"{page_of(name)}.rst").write_text(text, encoding="utf-8")


def page_of(name: str) -> str:
    """A name for its file. `average` and `Average` must differ on a disk that ignores case."""
    return f"{module_of(name)}.{name}"


def table(names: re.Match[str]) -> str:
    """A table of names and their first sentences, in the place of a list of names."""
    listed = re.findall(r"\w+", names[0])
    rows = "".join(f"    ~{page_of(name)}\n" for name in listed)
    pages = "".join(f"api/{page_of(name)}\n" for name in listed)
    summary = f"```{{eval-rst}}\n.. autosummary::\n    :nosignatures:\n\n{rows}```\n"
    return f"{summary}\n```{{toctree}}\n:hidden:\n\n{pages}```\n"


def add_tables(app: Sphinx, name: str, source: list[str]) -> None:
    """Lay out `reference.md`. Sphinx warns of a page that it leaves out."""
    if name == "reference":
        source[0] = LIST_OF_NAMES.sub(table, source[0])


def drop_attributes(app: Sphinx, what: str, name: str, thing: object, options: object, lines: list[str]) -> None:
    """Take that section out of a class's docstring, since each attribute has an entry of its own."""
    if inspect.isclass(thing):
        lines[:] = ATTRIBUTES.sub("", "\n".join(lines)).split("\n")


def warn_of_missing(app: Sphinx, env: BuildEnvironment) -> None:
    """Set what Sphinx has documented against what is public."""
    for name, thing in PUBLIC.items():
        inner = [f"{name}.{member}" for member in members(thing)] if inspect.isclass(thing) else []
        for wanted in [name, *inner]:
            if f"{module_of(name)}.{wanted}" not in env.domains.python_domain.objects:
                logging.getLogger(__name__).warning(f"{wanted} is public, and is not in the reference.")


def setup(app: Sphinx) -> None:
    app.connect("builder-inited", write_pages)
    app.connect("source-read", add_tables)
    app.connect("autodoc-process-docstring", drop_attributes, priority=400)  # before Napoleon reads it
    app.connect("env-check-consistency", warn_of_missing)
