"""Fail unless each package that `.ci/lowest` asks for is installed at its lower bound.

A bound that the resolver cannot reach, because another package needs more, is a promise that nobody has tested.
"""

import sys
import tomllib
from importlib.metadata import version
from itertools import chain
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version


def faults(requirements: list[str]) -> list[str]:
    """A sentence for each requirement that has no lower bound, or is installed at another version."""
    found = []
    for requirement in map(Requirement, requirements):
        bounds = [Version(clause.version) for clause in requirement.specifier if clause.operator == ">="]
        installed = Version(version(requirement.name))
        if not bounds:
            found.append(f"{requirement.name} has no lower bound.")
        elif installed != max(bounds):
            found.append(f"{requirement.name} is at {installed}, though its lower bound is {max(bounds)}.")
    return found


if __name__ == "__main__":
    declared = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())
    project = declared["project"]
    extras = chain.from_iterable(project["optional-dependencies"].values())
    if found := faults([*project["dependencies"], *extras, *declared["dependency-groups"]["test"]]):
        sys.exit("\n".join([*found, "Raise each bound in pyproject.toml."]))
    print("Every package is at its lower bound.")
