"""What each command does once its arguments are parsed. Each returns the exit status."""

import dataclasses
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from electmodels._errors import InputError, described, noted
from electmodels._files import write_atomically
from electmodels._runtime import on_device
from electmodels.batch._output import OutputFolder
from electmodels.data._tables import read_table
from electmodels.models import MODELS
from electmodels.models._catalogue import entry
from electmodels.results._export import format_number, write_csv

if TYPE_CHECKING:
    from electmodels.batch._report import Section

_FRAUD_FILES = ["fit.emz", "summary.csv", "units.csv", "report.html"]
_FRAUD_FILES += ["fingerprint.png", "groups.png", "units.png"]


def demo(*, models: list[str] | None, out: str, device: str | None) -> int:
    from electmodels.batch._report import result_section, write_report

    folder = _output_folder(out, ["report.html", *(f"{name}_*.png" for name in models or MODELS)])
    folder.make()
    sections = []
    print("All data in this demo are simulated, so the truth is known.")
    for name in models or MODELS:
        with on_device(device), noted():
            shown = entry(name).demo(0)
        heading = f"{name}: {entry(name).question}"
        section = result_section(shown.result, heading)
        print(f"\n{heading}\n{textwrap.fill(shown.description, 100)}\n")
        print(shown.comparison.to_string(float_format=format_number, na_rep=""), flush=True)
        _print_warnings(section.warnings)
        _write_pictures(section, folder, prefix=f"{name}_")
        findings = [shown.description, *section.findings]
        tables = {"Estimates beside the truth": shown.comparison}
        sections.append(dataclasses.replace(section, findings=findings, tables=tables))
    with folder.file("report.html") as path:
        write_report(path, "electmodels demo, on simulated data", sections)
    print(f"\nThe plots are in {folder.path / 'report.html'}")
    return 0


def fraud(
    *,
    file: str,
    leader: list[str],
    by: list[str] | None,
    out: str | None,
    device: str | None,
    reading: dict[str, Any],
    **options: Any,
) -> int:
    from electmodels.batch._report import result_section, write_report
    from electmodels.models.fraud import FraudMixture

    folder = None if out is None else _output_folder(out, _FRAUD_FILES, sparing=Path(file))
    with on_device(device):
        with noted() as doubts:
            table = read_table(file, **reading)
        _print_warnings(list(map(described, doubts)))
        with noted():
            model = FraudMixture(table, leader=leader if len(leader) > 1 else leader[0], **options)
            if folder:
                folder.make()
            result = model.fit_by(by) if by else model.fit()
    print(result)
    if folder is None:
        return 0
    with folder.file("fit.emz") as path:
        result.save(path)
    with folder.file("summary.csv") as path:
        write_csv(result._batch_table(), path)
    with folder.file("units.csv") as path:
        write_csv(_beside(table, result.units), path, index=False)
    section = result_section(result)
    _write_pictures(section, folder)
    section = dataclasses.replace(section, warnings=[*map(described, doubts), *section.warnings])
    with folder.file("report.html") as path:
        write_report(path, f"Fraud mixture: {Path(file).name}", [section])
    print(f"\nThe report is {folder.path / 'report.html'}")
    return 0


def run(*, recipe: str, out: str, **options: Any) -> int:
    from electmodels.batch import _run

    with noted() as doubts:
        table = _run.run(recipe, out, **options)
    shown = table.drop(columns=["note", "result"]).iloc[:, :9]
    print(shown.to_string(index=False, max_rows=20, float_format=format_number, na_rep=""))
    warned = table.loc[(table["note"] != "") & (table["status"] != "failed"), "result"].nunique()
    if warned:
        print(f"\n{warned:,} of the jobs raised warnings, which the report lists.")
    _print_warnings(list(map(described, doubts)))
    print(f"\nThe report is {Path(out) / 'report.html'}")
    return int((table["status"] == "failed").any())


COMMANDS: dict[str, Callable[..., int]] = {"demo": demo, "fraud": fraud, "run": run}


def _output_folder(out: str, names: list[str], sparing: Path | None = None) -> OutputFolder:
    folder = Path(out).expanduser()
    outputs = [(folder / name).resolve() for name in names]
    if sparing is not None and sparing.expanduser().resolve() in outputs:
        raise InputError(f"Writing to {out!r} would replace the input. Choose another folder.")
    if (folder / "manifest.json").exists():
        raise InputError(f"{out!r} holds a batch run, whose files would be replaced.")
    return OutputFolder(folder, names)


def _beside(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The user's rows as they were, so that each station can be found, and then the results."""
    results = results.drop(columns=["eligible", "valid"]).rename(columns={"leader": "leader_votes"})
    own = table.rename(columns={name: f"{name}_input" for name in results})
    return pd.concat([own, results], axis=1).convert_dtypes()


def _write_pictures(section: "Section", folder: OutputFolder, prefix: str = "") -> None:
    for name, picture in section.pictures.items():
        with folder.file(f"{prefix}{name}.png") as path:
            write_atomically(path, picture)


def _print_warnings(messages: Any) -> None:
    for message in messages:
        print(message, file=sys.stderr)
