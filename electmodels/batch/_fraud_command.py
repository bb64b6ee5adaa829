"""The fraud command: a verdict, and beside it the pooled mixture's files."""

import dataclasses
import sys
import textwrap
from pathlib import Path
from typing import Any

import pandas as pd

from electmodels._errors import InputError, described, listing, noted
from electmodels._files import write_atomically
from electmodels._runtime import on_device
from electmodels.batch import _guessing
from electmodels.batch._audit_report import RECOUNT, area_table, audit_section
from electmodels.batch._output import OutputFolder
from electmodels.batch._report import result_section, write_report
from electmodels.batch._sections import Section
from electmodels.data._columns import folded
from electmodels.data._tables import read_table
from electmodels.forensics import Audit, Forensics
from electmodels.forensics._answers import area_names
from electmodels.forensics._shapes import read_shapes
from electmodels.models.fraud import FraudFit, FraudGroups, FraudMixture
from electmodels.models.fraud._parts import leader_of
from electmodels.results._export import write_csv
from electmodels.results._result import presented

FILES = [
    *("report.html", "audit.emz", "fit.emz"),
    *(f"{n}.csv" for n in ("ladder", "tests", "stations", "recount", "areas", "outcome")),
    *(f"{n}.png" for n in ("clean_elections", "integers", "shpilkin", "map")),
    *("summary.csv", "units.csv", "fingerprint.png", "groups.png", "units.png"),
]
_CONTENTS = (
    "stations.csv has every row of your file with its results, recount.csv the stations to "
    "recount first, and areas.csv the areas, if there are any.",
    "ladder.csv, tests.csv and outcome.csv hold the evidence, and audit.emz all of it, for Python.",
    "summary.csv, units.csv and fit.emz hold the plain mixture model of the technical details. It "
    "is no part of the verdict, and can show a large pattern in a clean election.",
)


def audit_file(
    *,
    file: str,
    folder: OutputFolder | None,
    by: list[str] | None,
    baseline: str | None,
    covariates: str | None,
    geojson: str | None,
    device: str | None,
    reading: dict[str, Any],
    **columns: Any,
) -> None:
    with on_device(device), noted() as doubts:
        table = read_table(file, **reading)
        read = list(map(described, doubts))
        for message in read:
            print(message, file=sys.stderr)
        counts = {name: columns[name] for name in ("eligible", "valid", "leader")}
        mixture = FraudMixture(
            table, **counts, baseline=baseline or "robust", covariates=covariates
        )
        if geojson:
            read_shapes(geojson)
        forensics, taken = _forensics(table, leader_of(mixture), by or [], **columns)
        if folder:
            folder.make()
        print(textwrap.fill(" ".join(taken), 100), end="\n\n" if taken else "", flush=True)
        audit = forensics.fit()
        print(audit, flush=True)
        is_asked_for = by or baseline or covariates
        if not (folder or is_asked_for):
            return
        fit = mixture.fit_by(by) if by else mixture.fit()
        if is_asked_for:
            print(f"\nThe plain mixture, which is no part of the verdict:\n{fit}")
        if not folder:
            return
        _write_tables(folder, table, audit, fit)
        with noted() as of_the_map:
            names = _guessing.station_names(table)
            verdict = audit_section(audit, geojson=geojson, files=_CONTENTS, names=names)
    for message in (unmatched := list(map(described, of_the_map))):
        print(message, file=sys.stderr)
    verdict = dataclasses.replace(
        verdict, details=[*verdict.details, *taken], warnings=[*read, *verdict.warnings, *unmatched]
    )
    plain = result_section(fit, "The plain mixture, which is no part of the verdict")
    plain = dataclasses.replace(plain, findings=(), details=[*plain.details, *plain.findings])
    for section in (verdict, plain):
        write_pictures(section, folder)
    with folder.file("report.html") as path:
        write_report(path, f"Election forensics: {Path(file).name}", [verdict, plain])
    print(f"\nThe report is {folder.path / 'report.html'}")


def write_pictures(section: Section, folder: OutputFolder, prefix: str = "") -> None:
    for name, picture in section.all_pictures():
        with folder.file(f"{prefix}{name}.png") as path:
            write_atomically(path, picture)


def _forensics(
    table: pd.DataFrame,
    largest: Any,
    by: list[str],
    *,
    eligible: str,
    valid: str,
    leader: list[str],
    **given: Any,
) -> tuple[Forensics, list[str]]:
    """The audit, and a sentence for each choice of columns that was not the user's."""
    chosen = {name: value for name, value in given.items() if value is not None}
    options: dict[str, Any] = {"eligible": eligible, "valid": valid, "leader": largest}
    options |= {"parties": leader} | chosen
    forensics, taken = Forensics(table, **options), []
    ballots = _guessing.named_columns(table, ["ballots"])
    spoken_for = [eligible, valid, *leader, *by, *(chosen.get("areas", ()))]
    spoken_for += [chosen.get("ballots", ""), *chosen.get("coordinates", ())]
    guesses: dict[str, Any] = {
        "parties": _guessing.party_columns(table, valid, leader, spoken_for),
        "areas": _guessing.area_columns(table, by),
        "ballots": ballots[0] if ballots and "ballots" not in map(folded, spoken_for) else None,
        "coordinates": _guessing.position_columns(table),
    }
    for name, guess in guesses.items():
        if name in chosen or not guess:
            continue
        if guess == leader:
            taken.append(f"No other columns plainly add up to {valid!r}: name them with --parties.")
            continue
        try:
            forensics = Forensics(table, **options | {name: guess})
        except InputError:  # a column with a familiar name can hold anything
            continue
        options[name] = guess
        names = listing([guess] if isinstance(guess, str) else guess, most=20)
        taken.append(f"Took {names} as --{name}.")
    return forensics, taken


def _write_tables(
    folder: OutputFolder, table: pd.DataFrame, audit: Audit, fit: FraudFit | FraudGroups
) -> None:
    for name, result in [("audit.emz", audit), ("fit.emz", fit)]:
        with folder.file(name) as path:
            result.save(path)
    stations, first = _beside(table, audit.units), audit.recount(RECOUNT)
    outcomes = {name: audit.outcome(baseline=name) for name in audit.ladder.index}
    labelled = {
        "ladder": audit.ladder.assign(verdict=audit.verdict),
        "tests": audit.tests,
        "outcome": pd.concat(outcomes, names=["baseline"]),
        "summary": presented(fit).batch_table(),
    } | ({"areas": area_table(audit)} if area_names(audit) else {})
    rows = {
        "stations": stations,
        "recount": _beside(table.loc[first.index], first.iloc[:, len(area_names(audit)) :]),
        "units": _beside(table, fit.units),
    }
    for name, content in (labelled | rows).items():
        with folder.file(f"{name}.csv") as path:
            write_csv(content, path, index=name in labelled)


def _beside(table: pd.DataFrame, results: pd.DataFrame) -> pd.DataFrame:
    """The user's rows as they were, so that each station can be found, and then the results."""
    results = results.drop(columns=["eligible", "valid"]).rename(columns={"leader": "leader_votes"})
    own = table.rename(columns={name: f"{name}_input" for name in results})
    return pd.concat([own, results], axis=1).convert_dtypes()
