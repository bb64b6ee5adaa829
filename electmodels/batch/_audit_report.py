"""An audit, told for a reader who is no statistician."""

from collections.abc import Sequence

import pandas as pd

from electmodels._errors import described
from electmodels._files import PathLike
from electmodels._plotting import row_name
from electmodels.batch._sections import Section, as_png
from electmodels.forensics import Audit, _wording
from electmodels.forensics._answers import area_names
from electmodels.forensics._ladder import LIKE_PLACES
from electmodels.forensics._maps import has_positions
from electmodels.forensics._verdict import ORDINARY
from electmodels.results._result import presented

RECOUNT = 100
_MOST_AREAS = 300


def audit_section(
    audit: Audit,
    heading: str | None = None,
    geojson: PathLike | None = None,
    files: Sequence[str] = (),
    names: pd.Series | None = None,
) -> Section:
    """``names`` are what to call the stations, in place of the table's index."""
    (for_it, against), risks = _wording.evidence(audit), _wording.risks(audit)
    parts = [
        Section(
            "What gives cause for concern",
            findings=[_wording.PATTERN],
            points=for_it or ["Nothing that we measure stands out."],
        ),
        Section("What speaks against concern", points=against or ["None of our measures."]),
        Section("Innocent explanations", points=_wording.INNOCENT),
        Section("What this cannot see", points=[*_wording.limits(audit), _wording.BLIND_SPOTS]),
        _where(audit, geojson),
        Section(
            "This election among clean ones",
            plain_tables={"": _wording.ladder_table(audit)},
            pictures={"clean_elections": as_png(audit.plot())},
        ),
        Section(
            "Round numbers and turnout",
            pictures={
                "integers": as_png(audit.plot_integers()),
                "shpilkin": as_png(audit.plot_shpilkin()),
            },
        ),
        _stations(audit, names),
        *([Section("What kind of station", points=risks)] if risks else []),
        *([] if audit.verdict == ORDINARY else [_outcome(audit)]),
        *([Section("The files beside this report", points=files)] if files else []),
    ]
    return Section(
        heading or f"Verdict: {audit.verdict}",
        verdict=" ".join(_wording.verdict(audit)),
        parts=parts,
        details=[presented(audit).title()],
        warnings=list(map(described, audit.warnings)),
        tables={"Tests": audit.tests},
        diagnostics={
            f"Misfit against {_wording.COMPARED_WITH[name]}": f"{misfit:.1%}"
            for name, misfit in audit.ladder["misfit"].items()
        }
        | presented(audit).checks(),
    )


def area_table(audit: Audit) -> pd.DataFrame:
    """Every area of every level, with its parents' names."""
    tables = []
    for name in area_names(audit):
        table = audit.by_area(name)
        paths = [row_name(label) for label in table.index]
        tables.append(table.set_axis(pd.MultiIndex.from_product([[name], paths])))
    return pd.concat(tables).rename_axis(["level", "area"])


def _where(audit: Audit, geojson: PathLike | None) -> Section:
    findings, tables = [], {}
    for name in area_names(audit)[:2]:
        areas = audit.by_area(name).query("stations > 0")
        findings.append(
            f"By {name}, {areas['flagged'].sum():,} of {len(areas):,} areas are flagged."
        )
        columns = {
            "In the pattern": _percent(areas["fraud_share"]),
            "95% interval": _between(areas, "{:.1%}"),
            "Flagged": areas["flagged"].map({True: "yes", False: "no"}),
            "Stations": areas["stations"].map("{:,}".format),
        }
        if audit.ladder.index[-1] != LIKE_PLACES:
            wider = audit.by_area(name, baseline=LIKE_PLACES).query("stations > 0")
            columns["Against like places"] = _percent(wider["fraud_share"])
        table = pd.DataFrame({key: list(values) for key, values in columns.items()})
        table.index = pd.Index([row_name(label) for label in areas.index], name=name)
        order = areas.reset_index(drop=True).sort_values(
            ["flagged", "fraud_share"], ascending=False
        )
        shown = "" if len(areas) <= _MOST_AREAS else f": the first {_MOST_AREAS}"
        tables[f"By {name}{shown}"] = table.iloc[order.index[:_MOST_AREAS]]
    if tables:
        findings.append(
            "A flag means that more of an area's stations fit the pattern than chance and ordinary "
            "oddities explain. Up to one flag in twenty may be a false alarm."
        )
    has_map = geojson is not None or has_positions(audit)
    if not has_map:
        findings.append("There is no map, since neither coordinates nor shapes were given.")
    pictures = {"map": as_png(audit.plot_map(geojson))} if has_map else {}
    return Section("Where", findings=[" ".join(findings)], pictures=pictures, plain_tables=tables)


def _stations(audit: Audit, names: pd.Series | None) -> Section:
    rows = audit.recount(RECOUNT)
    areas = rows.iloc[:, : len(area_names(audit))]
    table = pd.DataFrame(
        {
            "Turnout": _percent(rows["valid"] / rows["eligible"]),
            "Leader's share": _percent(rows["leader"] / rows["valid"]),
            "Chance of the pattern": rows["p_fraud"].clip(0.01, 0.99).map("{:.0%}".format),
        }
    )
    finding = (
        f"These {len(rows)} stations fit the pattern best. Every election has such stations, and "
        "this list is no evidence against them."
    )
    if audit.verdict != ORDINARY:
        against = _wording.COMPARED_WITH[rows.attrs["baseline"]]
        table["Suspect votes"] = rows["fraud_votes"].map("{:,.0f}".format)
        table["95% interval"] = _between(rows, "{:,.0f}")
        finding = (
            f"A recount of these {len(rows)} stations would cover {rows['covered'].iloc[-1]:.0%} "
            f"of the votes that are suspect against {against}. The model is least sure of any "
            "single station."
        )
    labels = pd.Index(map(row_name, rows.index), name=rows.index.name or "Station")
    table = pd.concat([table, areas], axis=1)
    table.index = labels if names is None else pd.Index(names[rows.index])
    return Section("Which stations", findings=[finding], plain_tables={"": table})


def _outcome(audit: Audit) -> Section:
    rows = {}
    for name in audit.ladder.index[:0:-1]:
        result = audit.outcome(baseline=name)
        own = result.loc[audit.leader]
        rows[_wording.COMPARED_WITH[name]] = {
            "Share without suspect votes": f"{own['share_without_fraud']:.1%}",
            "95% interval": f"{own['lower']:.1%} to {own['upper']:.1%}",
            "Lead": f"{100 * own['margin_without_fraud']:+.1f} points",
            "Chance of coming first": _chance(own["p_first"]),
        }
    finding = (
        f"As reported, {audit.leader} has {own['share']:.1%} of the valid votes, and a lead of "
        f"{100 * own['margin']:+.1f} points over the strongest other party."
    )
    table = pd.DataFrame(rows).T.rename_axis("Compared with")
    findings = [finding, result.attrs["assumes"]]
    return Section("Would it change the result?", findings=findings, plain_tables={"": table})


def _chance(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def _percent(shares: pd.Series) -> pd.Series:
    return shares.map("{:.1%}".format)


def _between(table: pd.DataFrame, form: str) -> list[str]:
    return [f"{form} to {form}".format(*ends) for ends in table[["lower", "upper"]].to_numpy()]
