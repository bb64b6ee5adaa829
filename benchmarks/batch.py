"""Batch runs: many districts against one pooled fit, and memory against the number of jobs."""

import sys
import tempfile
import warnings
from pathlib import Path

from benchmarks.harness import DATA, has_data, measure, report, require_agreement

MEXICO = "returns/mexico_2006.csv.gz"
RECIPE = """
model = "fraud"
data = {{ {data} }}
options = {{ eligible = "eligible", valid = "valid", leader = "{leader}" }}
repeat = {{ {repeat} }}
"""


def run_recipe(data, leader, repeat):
    import jax

    import electmodels as em

    compiled = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **about: (
            event.endswith("backend_compile_duration") and compiled.append(about["fun_name"])
        )
    )

    def run():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore", em.ElectmodelsWarning)
            recipe = Path(folder, "recipe.toml")
            recipe.write_text(RECIPE.format(data=data, leader=leader, repeat=repeat))
            table = em.run(recipe, Path(folder, "out"))
            results = table["result"].unique()
            units = sum(em.load(Path(folder, "out", name)).n_obs for name in results[:300])
        return {"jobs": len(results), "units": units, "compilations": len(compiled)}

    return run


def districts():
    if not has_data(MEXICO):
        return
    data = f"file = '{DATA / MEXICO}'"
    pooled = measure("benchmarks.batch", "run_recipe", data, "pan", "")
    ours = measure("benchmarks.batch", "run_recipe", data, "pan", "by = 'district'")
    require_agreement("The number of units", ours.answer["units"], pooled.answer["units"], 0)
    report(
        "Mexico 2006: a recipe for 300 districts, against one for the pooled fit",
        ours,
        pooled.cold,
        ratio=ours.cold / pooled.cold,
        target="at most 3",
        note=f"warm ratio {ours.warm / pooled.warm:.2f}; {ours.answer['compilations']} "
        f"compilations, against {pooled.answer['compilations']}",
    )


def memory():
    few, many = (
        measure(
            "benchmarks.batch",
            "run_recipe",
            "simulate = { units = 60 }",
            "leader",
            f"replications = {jobs}",
            warm=False,
        )
        for jobs in (100, 10_000)
    )
    require_agreement("The number of jobs", many.answer["jobs"], 10_000, 0)
    report(
        "Peak memory of 10,000 jobs, against 100",
        many,
        few.cold,
        ratio=many.peak_mb / few.peak_mb,
        target="about 1",
        note=f"{few.peak_mb:.0f} MB for 100; compilations {many.answer['compilations']} and "
        f"{few.answer['compilations']}",
    )


if __name__ == "__main__":
    rows = {"districts": districts, "memory": memory}
    for name in sys.argv[1:] or rows:
        rows[name]()
