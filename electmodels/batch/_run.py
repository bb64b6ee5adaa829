"""Running a recipe from start to finish."""

from collections.abc import Iterator

import pandas as pd

from electmodels._errors import DataWarning, InputError, check_count, check_option, noted, warn
from electmodels._files import PathLike, atomic_writer
from electmodels._runtime import DEVICES, progress_bar
from electmodels.batch._executors import executor
from electmodels.batch._folder import RunFolder
from electmodels.batch._jobs import Job, Plan
from electmodels.batch._recipe import read_recipe
from electmodels.batch._run_report import RunReport
from electmodels.batch._summary import summary_table
from electmodels.results._export import write_csv


def run(
    recipe: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    device: str | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Run every job of a TOML recipe, or those that an earlier run into ``out`` left undone.

    Args:
        recipe: The recipe's file. It is checked whole before any job starts.
        out: The folder for the results, the summary, the manifest and the report.
        workers: Run in this many new local processes.
        scheduler: Run on the Dask cluster at this address.
        device: "cpu" or "gpu"; by default, JAX's choice.
        progress: Whether to show a progress bar; by default, in a terminal or notebook.

    Returns:
        The summary table. A job that failed has the status "failed", and raises a warning.
    """
    if workers is not None and scheduler is not None:
        raise InputError("Give workers or a scheduler, not both.")
    if workers is not None:
        check_count("workers", workers)
    check_option("device", device, [None, *DEVICES])
    checked = read_recipe(recipe)
    folder = RunFolder(out, checked)
    with noted() as reading_doubts:
        plan = Plan(checked)
        count = plan.check()
    names: list[str] = []

    def undone() -> Iterator[Job]:
        for job in plan:
            names.append(job.name)
            if folder.is_done(names[-1]):
                bar.update()
            else:
                yield job

    failed = 0
    with executor(device, workers, scheduler) as pool, progress_bar(count, "jobs", progress) as bar:
        folder.begin(pool.runtime)
        for outcome in pool.outcomes(undone()):
            folder.store(outcome)
            failed += outcome.saved is None
            bar.update()

    report = RunReport(checked, folder)
    table = summary_table(checked, folder, names, report.show)
    with folder.output.file("summary.csv") as path:
        write_csv(table, path, index=False)
    with folder.output.file("summary.parquet") as path, atomic_writer(path) as handle:
        table.to_parquet(handle, index=False)
    report.write(names, table, reading_doubts)
    folder.end(len(names), failed)
    for doubt in reading_doubts:
        warn(doubt)
    if failed:
        reason = table.loc[table["status"] == "failed", "note"].iloc[0]
        warn(DataWarning(f"{failed:,} of {len(names):,} jobs failed. The first: {reason}"))
    return table
