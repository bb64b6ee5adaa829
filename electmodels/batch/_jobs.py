"""A recipe as a stream of jobs, each of which carries all that it needs."""

import dataclasses
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, UnknownNameError, noted
from electmodels.batch._recipe import Recipe
from electmodels.batch._sources import Source
from electmodels.data._columns import group_rows
from electmodels.models._catalogue import entry
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings

MAX_JOBS = 1_000_000


@dataclass(frozen=True)
class Job:
    """One call of a model's method.

    Attributes:
        setting: The file, grid values and replication, where the recipe repeats over them.
        group: The values of the ``by`` columns.
        seed: Derived from the recipe's seed and from what the job is, never from its turn.
        tables: The main table under "data", and any others under their options' names. Where
            a table is a ``Source``, it is simulated by whoever runs the job.
    """

    model: str
    method: str
    setting: dict[str, Any]
    group: dict[str, Any]
    seed: int
    data_seed: int
    tables: dict[str, pd.DataFrame | Source]
    options: dict[str, Any]
    method_options: dict[str, Any]

    @property
    def name(self) -> str:
        """Safe as a file name, whatever the labels hold."""
        labels = [*self.setting.values(), *self.group.values()]
        readable = re.sub(r"[^a-z0-9]+", "-", " ".join(map(str, labels)).lower())[-60:].strip("-")
        return f"{readable or self.model}-{_digest(self.setting, self.group)[:16]}"

    def loaded_tables(self) -> dict[str, pd.DataFrame]:
        tables: dict[str, pd.DataFrame] = {}
        for name, table in self.tables.items():
            if isinstance(table, Source):
                made = entry(self.model).simulate(seed=self.data_seed, **table.simulate or {})
                tables |= made if name == "data" else {}
                table = table.filtered(made.get(name, made["data"]))
            tables[name] = table
        return tables

    def build(self) -> Any:
        tables = self.loaded_tables()
        return entry(self.model).build(tables.pop("data"), **tables | self.options)


class Plan:
    """The jobs of a recipe. Only one input file is in memory at a time."""

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self._others = {name: _table_or_simulation(s) for name, s in recipe.tables.items()}
        self._loaded: tuple[Source, pd.DataFrame | Source] | None = None

    def check(self) -> int:
        """Build a model for each file and grid point, fitting none, and count the jobs."""
        recipe, count, errors = self.recipe, 0, []
        repeats = recipe.replications or 1
        settings = len(recipe.sources) * math.prod(len(axis.values) for axis in recipe.grid)
        _check_job_count(settings * repeats)
        for whole in self._ungrouped(replications=1):
            with noted():
                jobs = list(self._grouped(whole))
                _check_method_options(whole)
                error = _error_of_all(jobs)
            if isinstance(error, UnknownNameError):
                raise InputError(_located(whole, error))
            errors += [_located(whole, error)] if error else []
            count += len(jobs) * repeats
        # Bad rows in some of the jobs are those jobs' failures; in all, the recipe is at fault.
        if len(errors) == settings:
            raise InputError(errors[0])
        _check_job_count(count)
        return count

    def __iter__(self) -> Iterator[Job]:
        for whole in self._ungrouped(self.recipe.replications or 1):
            yield from self._grouped(whole)

    def _ungrouped(self, replications: int) -> Iterator[Job]:
        recipe = self.recipe
        for source in recipe.sources:
            for values in itertools.product(*(axis.values for axis in recipe.grid)):
                for replication in range(1, replications + 1):
                    yield self._job(source, values, replication)

    def _job(self, source: Source, values: tuple[Any, ...], replication: int) -> Job:
        recipe = self.recipe
        setting: dict[str, Any] = {}
        if "files" in recipe.content.get("repeat", {}):
            setting["file"] = source.name
        sections = {
            "options": dict(recipe.options),
            "method_options": dict(recipe.method_options),
            "simulate": dict(source.simulate or {}),
        }
        for axis, value in zip(recipe.grid, values, strict=True):
            sections[axis.section][axis.name] = setting[axis.label] = value
        if recipe.replications:
            setting["replication"] = replication
        if source.simulate is not None:
            source = dataclasses.replace(source, simulate=sections["simulate"])
        if self._loaded is None or self._loaded[0] != source:
            self._loaded = source, _table_or_simulation(source)
        return Job(
            model=recipe.model,
            method=recipe.method,
            setting=setting,
            group={},
            seed=_seed(recipe.seed, setting),
            # Grid points share a replication's data, so their differences are not noise.
            data_seed=_seed(recipe.seed, "data", replication),
            tables={"data": self._loaded[1]} | self._others,
            options=sections["options"],
            method_options=sections["method_options"],
        )

    def _grouped(self, whole: Job) -> Iterator[Job]:
        by = self.recipe.by
        if not by:
            yield whole
            return
        tables = whole.loaded_tables()
        try:
            labels, rows = group_rows(tables["data"], by)
        except InputError as error:
            raise InputError(_located(whole, error)) from None
        for label, positions in zip(labels, rows, strict=True):
            group = dict(zip(by, map(plain, label if len(by) > 1 else [label]), strict=True))
            part = {**tables, "data": tables["data"].iloc[positions]}
            yield dataclasses.replace(
                whole, group=group, seed=_seed(whole.seed, group), tables=part
            )


def plain(value: Any) -> Any:
    """A label or cell as JSON can hold it."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if pd.isna(value) is True:
        return None
    return value if isinstance(value, bool | int | float | str) else str(value)


def _table_or_simulation(source: Source) -> pd.DataFrame | Source:
    return source.load() if source.simulate is None else source


def _error_of_all(jobs: list[Job]) -> InputError | None:
    """The first job's error, unless some job's model can be built."""
    errors = []
    for job in jobs:
        try:
            job.build()
        except InputError as error:
            errors.append(error)
        else:
            return None
    return errors[0]


def _check_method_options(job: Job) -> None:
    options = job.method_options
    if job.method == "sample":
        shared = options.keys() & {field.name for field in dataclasses.fields(Settings)}
        check_settings(options.get("sampler", "nuts"), Settings(**{n: options[n] for n in shared}))
    if "by" in job.method_options:
        group_rows(job.loaded_tables()["data"], job.method_options["by"])


def _check_job_count(count: int) -> None:
    if count > MAX_JOBS:
        raise InputError(f"The recipe makes {count:,} jobs, and the limit is {MAX_JOBS:,}.")


def _located(job: Job, error: Exception) -> str:
    where = ", ".join(f"{k} = {v}" for k, v in job.setting.items() if k != "replication")
    return f"With {where}: {error}" if where else str(error)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _seed(*parts: Any) -> int:
    return int(_digest(*parts)[:8], 16) // 2
