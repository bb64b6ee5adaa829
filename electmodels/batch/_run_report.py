"""The report of a batch run: each result where there are few, and an overview where many."""

from collections import Counter
from collections.abc import Sequence

import pandas as pd

from electmodels._errors import described
from electmodels._plotting import interval_plot
from electmodels.batch._folder import RunFolder
from electmodels.batch._recipe import Recipe
from electmodels.batch._report import result_section, write_report
from electmodels.batch._sections import Section, as_png
from electmodels.batch._summary import Record, is_collected
from electmodels.models._catalogue import entry
from electmodels.results._result import Result
from electmodels.results._storage import load

_MAX_SECTIONS = 8
_MAX_PLOTTED = 60


class RunReport:
    def __init__(self, recipe: Recipe, folder: RunFolder) -> None:
        self.recipe, self.folder = recipe, folder
        self._shown: list[Section] = []

    def show(self, labels: Record, result: Result) -> None:
        if len(self._shown) < _MAX_SECTIONS:
            self._shown.append(result_section(result, _label(labels)))

    def write(self, names: list[str], table: pd.DataFrame, doubts: Sequence[Warning]) -> None:
        recipe, folder = self.recipe, self.folder
        statuses: Counter[str] = Counter()
        problems = list(map(described, doubts))
        are_many = len(names) > _MAX_SECTIONS and not is_collected(recipe)
        for record in map(folder.record, names):
            statuses[record["status"]] += 1
            labels = record["setting"] | record["group"]
            messages = [f"Failed: {record['error']}"] if record["error"] else record["warnings"]
            problems += [f"{_label(labels)}. {text}" if labels else text for text in messages]
            if not (record["error"] or is_collected(recipe) or (are_many and self._shown)):
                self.show(labels, load(folder.result_path(record["name"])))
        counts = ", ".join(f"{count:,} {status}" for status, count in statuses.most_common())
        sections = [
            Section(
                "This run",
                findings=[entry(recipe.model).question, f"Jobs: {counts}."],
                diagnostics=_provenance(recipe, folder),
                diagnostics_heading="How it was made",
            ),
            *(_overview(recipe, table) if are_many else []),
            *self._shown,
        ]
        if len(names) > 1 or len(problems) > sum(len(part.warnings) for part in self._shown):
            estimates = table.drop(columns=["note", "result"])
            sections.append(Section("All jobs", warnings=problems, tables={"Summary": estimates}))
        with folder.output.file("report.html") as path:
            write_report(path, f"{recipe.name}: {recipe.model}", sections)


def _overview(recipe: Recipe, table: pd.DataFrame) -> list[Section]:
    value = next((name for name in ("estimate", "mean") if name in table), None)
    if value is None:
        return []
    terms = table.columns[table.columns.get_loc("status") + 1 : table.columns.get_loc(value)]
    keys = [*(axis.label for axis in recipe.grid if axis.label in table), *terms]
    values = table.groupby(keys, sort=False)[value]
    spread = values.agg(["count", "mean", "std"]).set_axis(["jobs", "mean", "sd"], axis=1)
    spread["median"] = values.median()
    spread["2.5%"], spread["97.5%"] = values.quantile(0.025), values.quantile(0.975)
    drawn = spread.iloc[:_MAX_PLOTTED, -3:].set_axis(["estimate", "lower", "upper"], axis=1)
    figure = interval_plot(
        {"jobs": drawn}, title="Estimates across jobs", xlabel="Median and middle 95% of the jobs"
    )
    note = "This is how the estimates vary from job to job, not the uncertainty of any one of them."
    return [
        Section(
            "Across the jobs",
            findings=[note, "The first job follows in full. Every job's result is in results/."],
            tables={"Estimates": spread},
            pictures={"estimates_across_jobs": as_png(figure)},
        )
    ]


def _provenance(recipe: Recipe, folder: RunFolder) -> dict[str, str]:
    runtime = folder.manifest["runtimes"][-1]
    facts = {
        "Data": ", ".join(source.name for source in recipe.sources),
        "Method": recipe.method,
        "Options": _label(recipe.options | recipe.method_options) or "none",
        "Seed": str(recipe.seed),
        "Device": runtime["device"],
        "Versions": ", ".join(f"{name} {version}" for name, version in runtime["versions"].items()),
    }
    for source in [*recipe.sources, *recipe.tables.values()]:
        if source.dataset:
            from electmodels import datasets

            about = datasets.available().loc[source.dataset]
            facts[f"Source of {source.dataset}"] = f"{about['citation']} {about['terms']}"
    return facts | {f"SHA-256 of {name}": sha for name, sha in folder.manifest["inputs"].items()}


def _label(values: Record) -> str:
    return ", ".join(f"{name} = {value}" for name, value in values.items())
