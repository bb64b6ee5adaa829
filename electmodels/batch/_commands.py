"""What each command does once its arguments are parsed. Each returns the exit status."""

import dataclasses
import sys
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from electmodels._errors import InputError, described, noted
from electmodels._runtime import on_device
from electmodels.batch._output import OutputFolder
from electmodels.models import RUNNABLE
from electmodels.models._catalogue import entry
from electmodels.results._export import format_number


def demo(*, models: list[str] | None, out: str, device: str | None) -> int:
    from electmodels.batch._fraud_command import write_pictures
    from electmodels.batch._report import result_section, write_report

    # The fraud mixture is never shown without the verdict that it serves.
    asked = models or list(RUNNABLE)
    names = dict.fromkeys(["forensics", *asked] if "fraud" in asked else asked)
    folder = _output_folder(out, ["report.html", *(f"{name}_*.png" for name in names)])
    folder.make()
    sections = []
    print("All data in this demo are simulated, so the truth is known.")
    for name in names:
        with on_device(device), noted():
            shown = entry(name).demo(0)
        section = result_section(shown.result, entry(name).question)
        opening = textwrap.fill(f"{shown.description} {section.verdict}", 100)
        print(f"\n{name}: {section.heading}\n{opening}\n")
        print(shown.comparison.to_string(float_format=format_number, na_rep=""), flush=True)
        _print_warnings(section.warnings)
        write_pictures(section, folder, prefix=f"{name}_")
        findings = [shown.description, *section.findings]
        tables = {"Estimates beside the truth": shown.comparison}
        sections.append(dataclasses.replace(section, findings=findings, tables=tables))
    with folder.file("report.html") as path:
        write_report(path, "electmodels demo, on simulated data", sections)
    print(f"\nThe plots are in {folder.path / 'report.html'}")
    return 0


def fraud(*, file: str, out: str | None, **options: Any) -> int:
    from electmodels.batch._fraud_command import FILES, audit_file

    folder = None if out is None else _output_folder(out, FILES, sparing=Path(file))
    audit_file(file=file, folder=folder, **options)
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


def _print_warnings(messages: Any) -> None:
    for message in messages:
        print(message, file=sys.stderr)
