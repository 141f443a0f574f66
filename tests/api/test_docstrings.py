"""Everything public has a docstring that names its parameters, and every example in one runs."""

import doctest
import inspect
import re

import numpy as np
import pandas as pd
import pytest

import resight as rs
from resight.api.average import Average
from resight.api.calibration import Calibration
from resight.api.design import DesignStudy
from resight.api.model_set import ModelSet


def public():
    returned = {"Calibration": Calibration, "DesignStudy": DesignStudy, "Average": Average, "ModelSet": ModelSet}
    for name, thing in ({name: getattr(rs, name) for name in rs.__all__} | returned).items():
        yield name, thing
        if inspect.isclass(thing):
            for member, value in inspect.getmembers(thing, lambda v: inspect.isfunction(v) or isinstance(v, property)):
                if not member.startswith("_") and not hasattr(dict, member):
                    yield f"{name}.{member}", value


PUBLIC = {thing: name for name, thing in public()}
WITH_EXAMPLES = [thing for thing in PUBLIC if ">>>" in (thing.__doc__ or "")]


def documented(thing):
    """The names that head an entry of the sections Parameters and Attributes."""
    sections = re.findall(r"(?:Parameters|Attributes)\n-+\n(.*?)(?:\n\n|$)", inspect.getdoc(thing), re.S)
    heads = [line.split(" : ")[0] for section in sections for line in section.splitlines() if line[0] != " "]
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("thing", PUBLIC, ids=PUBLIC.get)
def test_every_parameter_is_documented(thing):
    assert thing.__doc__
    if isinstance(thing, property) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return
    named = {name for name, p in inspect.signature(thing).parameters.items() if p.kind != p.VAR_KEYWORD}
    assert named - {"self"} <= documented(thing)


@pytest.mark.parametrize(
    "model",
    [rs.MultistateModel, rs.BreedingModel, rs.PupCountModel, rs.PuppingModel, rs.CriterionModel, rs.PenguinModel],
)
def test_every_setting_is_documented(model):
    own = documented(model) | (documented(rs.BreedingModel) if model is rs.PupCountModel else set())
    assert own - {"study", "settings"} == model._family.settings.model_fields.keys()


def test_every_setting_of_abundance_is_documented():
    named = documented(rs.AbundanceModel) | documented(rs.MultistateModel)
    assert named - {"study", "settings"} == rs.AbundanceModel._family.settings.model_fields.keys()


@pytest.mark.parametrize("thing", WITH_EXAMPLES, ids=PUBLIC.get)
def test_example(thing):
    example = doctest.DocTestParser().get_doctest(thing.__doc__, {"rs": rs, "np": np, "pd": pd}, PUBLIC[thing], None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
