"""What a worker does: jobs in, saved results out, with no access to the output folder."""

import functools
import inspect
import io
import platform
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import metadata
from typing import Any

import pandas as pd

from electmodels._errors import ElectmodelsError, described, noted
from electmodels._runtime import local_devices, on_device
from electmodels._version import __version__
from electmodels.batch._jobs import Job, plain
from electmodels.fitting._stacking import run_stacked
from electmodels.models._catalogue import entry
from electmodels.results import _storage
from electmodels.results._export import flattened
from electmodels.results._result import presented

_PACKAGES = ("jax", "jaxlib", "numpyro", "blackjax", "optax", "numpy", "scipy", "pandas", "arviz")


@dataclass(frozen=True)
class Outcome:
    """A job's record, which JSON can hold, and its saved result unless it failed."""

    record: dict[str, Any]
    saved: bytes | None


def describe_runtime(device: str | None) -> dict[str, Any]:
    with on_device(device):
        devices = local_devices()
    versions = {"electmodels": __version__, "python": platform.python_version()}
    return {
        "device": devices[0].platform,
        "devices": [each.device_kind for each in devices],
        "versions": versions | {name: metadata.version(name) for name in _PACKAGES},
    }


def run_jobs(jobs: Sequence[Job], device: str | None) -> list[Outcome]:
    """Several jobs at once have their solver calls stacked, which is what fills a GPU."""
    with on_device(device):
        if len(jobs) == 1:
            return [_run(jobs[0])]
        return run_stacked([functools.partial(_run, job) for job in jobs])


def failure(job: Job, reason: str) -> Outcome:
    return Outcome(_record(job, status="failed", error=reason), None)


def _table_columns(table: pd.DataFrame) -> dict[str, list[Any]]:
    """A result's table as plain columns, with its index first."""
    if table.index.nlevels == 1 and table.index.name is None:
        table = table.rename_axis("term")
    return {str(name): list(map(plain, column)) for name, column in flattened(table).items()}


def _run(job: Job) -> Outcome:
    method = entry(job.model).methods[job.method]
    accepted = inspect.signature(method).parameters
    from_the_run = {k: v for k, v in {"seed": job.seed, "progress": False}.items() if k in accepted}
    try:
        with noted() as doubts:
            result = method(job.build(), **job.method_options, **from_the_run)
            table = _table_columns(presented(result).batch_table())
        saved = io.BytesIO()
        _storage.write(result, saved)
    except ElectmodelsError as error:
        return failure(job, str(error))
    except Exception as error:  # whatever goes wrong in one job, the others go on
        return failure(job, f"{type(error).__name__}: {error}")
    record = _record(
        job,
        status="ok" if getattr(result, "converged", True) else "not converged",
        warnings=list(dict.fromkeys(map(described, [*result.warnings, *doubts]))),
        table=table,
    )
    return Outcome(record, saved.getvalue())


def _record(job: Job, **fields: Any) -> dict[str, Any]:
    about = {"name": job.name, "setting": job.setting, "group": job.group, "seed": job.seed}
    return about | {"error": "", "warnings": [], "table": {}} | fields
