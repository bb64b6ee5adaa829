"""Timing in fresh processes, and the table that every benchmark prints."""

import importlib
import importlib.util
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from studies.real_data import DATA, available, has_data

__all__ = ["DATA", "has_data"]

ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Timing:
    """``cold`` includes imports and compilation, and ``first`` compilation alone.

    ``cores`` is processor time over clock time in the last call. ``cached`` and ``cached_first``
    are ``cold`` and ``first`` in a later process, which finds the compiled code.
    """

    cold: float
    first: float
    warm: float | None
    peak_mb: float
    cores: float
    answer: Any
    cached: float | None = None
    cached_first: float | None = None


def measure(module, case, *arguments, warm=True, cached=False):
    """Time ``module.case(*arguments)`` in a fresh process with no compiled code kept.

    A case does its imports and builds its data, then returns the function to time, which returns
    an answer that JSON can hold. Building data counts as cold time, so keep it quick.
    """
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX_COMPILATION")}

    def run(folder, warm):
        request = json.dumps([module, case, arguments, warm])
        finished = subprocess.run(
            [sys.executable, "-m", "benchmarks.harness", request],
            cwd=ROOT,
            env=environment | {"ELECTMODELS_CACHE": folder},
            stdout=subprocess.PIPE,
            check=True,
        )
        return json.loads(finished.stdout.splitlines()[-1])

    with tempfile.TemporaryDirectory() as folder:
        found = run(folder, warm)
        later = run(folder, False) if cached else {}
    return Timing(**found, cached=later.get("cold"), cached_first=later.get("first"))


def report(comparison, ours, peer=None, *, ratio=None, target="", note=""):
    """Print one row. ``ratio`` is the figure that ``target`` speaks of."""

    def seconds(value):
        return "" if value is None else f"{value:.3g}"

    if not getattr(report, "started", False):
        print(
            "| comparison | cold s | cached s | warm s | peak MB | cores | peer s | ratio | "
            "target | note |"
        )
        print("| --- |" + " ---: |" * 7 + " --- | --- |")
        report.started = True
    cells = [seconds(ours.cold), seconds(ours.cached), seconds(ours.warm)]
    cells += [f"{ours.peak_mb:.0f}", f"{ours.cores:.1f}"]
    cells += [seconds(peer), seconds(ratio), target, note]
    print(f"| {' | '.join([comparison, *cells])} |", flush=True)


def report_first_fit(name, ours):
    """Against the imports that any NumPyro program needs. The case imports before it is timed."""
    command = [sys.executable, "-c", "import numpyro, pandas"]
    imports = min(timeit.repeat(lambda: subprocess.run(command, check=True), number=1, repeat=3))
    title = f"first fit of {name} in a later process, against importing numpyro and pandas"
    note = f"beyond imports, {ours.cached_first:.2f} s, or {ours.first:.2f} s with an empty cache"
    report(title, ours, imports, ratio=ours.cached_first / imports, target="at most 0.3", note=note)


def require_agreement(what, ours, theirs, tolerance):
    """Times are comparable only where both sides reached the same answer."""
    if not abs(ours - theirs) <= tolerance:
        raise SystemExit(f"{what} differs: ours {ours}, the peer's {theirs}, allowed {tolerance}")


def has_python_package(name):
    return available(name, importlib.util.find_spec(name) is not None, f"Run: pip install {name}")


def has_r_package(name, debian_packages):
    command = ["Rscript", "-e", f"library({name})"]
    present = (
        shutil.which("Rscript") and not subprocess.run(command, capture_output=True).returncode
    )
    return available(f"R's {name}", bool(present), f"Run: apt-get install {debian_packages}")


def _timed(function):
    began, used = time.perf_counter(), time.process_time()
    answer = function()
    seconds = time.perf_counter() - began
    return answer, seconds, (time.process_time() - used) / seconds


def _run_case(module, case, arguments, warm):
    began = time.perf_counter()
    function = getattr(importlib.import_module(module), case)(*arguments)
    setup = time.perf_counter() - began
    answer, first, cores = _timed(function)
    second = None
    if warm:
        _, second, cores = _timed(function)
        if second < 0.1:  # too short to time once; glmnet's small path gets five tries too
            second = min(second, *(_timed(function)[1] for _ in range(4)))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "cold": setup + first,
        "first": first,
        "warm": second,
        "cores": cores,
        "peak_mb": peak / (2**20 if sys.platform == "darwin" else 2**10),
        "answer": answer,
    }


if __name__ == "__main__":
    print("\n" + json.dumps(_run_case(*json.loads(sys.argv[1])), default=lambda x: x.tolist()))
