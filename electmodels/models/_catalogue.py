"""What a model offers to the demo and to recipes. Each has an ``ENTRY`` in its ``_entry``."""

import inspect
import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any, TypeVar

import pandas as pd

from electmodels._errors import check_option
from electmodels.models import RUNNABLE
from electmodels.results._result import Result

Build = TypeVar("Build", bound=Callable[..., Any])


@dataclass(frozen=True)
class Demo:
    """A result on simulated data, and a table of ``truth``, ``estimate``, ``lower``, ``upper``."""

    description: str
    result: Result
    comparison: pd.DataFrame


@dataclass(frozen=True)
class Entry:
    """A model as plain functions of plain values.

    A recipe is checked against these functions' signatures, so every option is an annotated
    argument that TOML can spell. An option annotated as a DataFrame is a further table.

    Attributes:
        question: What the model answers.
        build: ``build(table, **options)`` checks the data and gives the model, fitting nothing.
        methods: Each ``method(model, **options)`` gives a result. A ``seed`` argument receives
            the job's seed.
        simulate: ``simulate(seed=, **options)`` gives made-up tables with known parameters: the
            main one under "data", any other under the name of the ``build`` option that it fills.
        demo: ``demo(seed)`` fits simulated data within a few seconds.
        collect: ``collect(labels, fits, notes)`` joins the fits of separate groups into one
            result, for a model that judges its groups together.
    """

    question: str
    build: Callable[..., Any]
    methods: Mapping[str, Callable[..., Result]]
    simulate: Callable[..., dict[str, pd.DataFrame]]
    demo: Callable[[int], Demo]
    collect: Callable[..., Result] | None = None


def entry(name: str) -> Entry:
    check_option("model", name, RUNNABLE)
    return import_module(f"electmodels.{RUNNABLE[name]}._entry").ENTRY


def with_options_of(*others: Callable[..., Any]) -> Callable[[Build], Build]:
    """Spell a function's ``**options`` out, for recipes, as the arguments of these others.

    Their first arguments, which are the data, are left out.
    """

    def spelt_out(build: Build) -> Build:
        table, *own = inspect.signature(build).parameters.values()
        theirs = (list(inspect.signature(other).parameters.values())[1:] for other in others)
        options = {
            each.name: each.replace(kind=each.KEYWORD_ONLY)
            for each in itertools.chain(*theirs, own)
            if each.kind is not each.VAR_KEYWORD
        }
        vars(build)["__signature__"] = inspect.Signature([table, *options.values()])
        return build

    return spelt_out


def against_truth(estimates: pd.DataFrame, truth: Mapping[str, float] | pd.Series) -> pd.DataFrame:
    return estimates.assign(truth=pd.Series(truth))[["truth", "estimate", "lower", "upper"]]
