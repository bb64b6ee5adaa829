"""The verdict's error rates, for the model's card. It also rewrites the package's clean elections.

python -m studies.forensics_verdicts [--again]

Audits are kept in the cache folder, so that the rule can be changed without refitting. After any
change to the fitting, --again makes them anew. Every election is judged by bars set without it.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import electmodels as em
from electmodels._files import cache_folder
from electmodels.forensics import _verdict
from studies.forensics_elections import CLEAN, OTHERS, election, injected
from studies.real_data import has_data

BOTH = [(name, rank) for name in CLEAN for rank in (0, 1)]
IN_TURN = [(name, number % 2) for number, name in enumerate(CLEAN)]
FRAUDS = [
    ("scattered", 0.025, BOTH),
    ("scattered", None, BOTH),
    ("scattered", 0.015, BOTH),
    ("clustered", None, BOTH),
    ("scattered", 0.01, IN_TURN),
    ("scattered", 0.005, IN_TURN),
    ("clustered", 0.015, IN_TURN),
    *((kind, 0.025, IN_TURN) for kind in ("whole_areas", "stuffing", "switching", "one_rival")),
    ("rounded", 0.025, IN_TURN),
]


def audited(label, table, options):
    path = cache_folder() / "forensics_study" / f"{label}.emz"
    if "--again" in sys.argv or not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        em.Forensics(table, **options).fit(progress=False).save(path)
    return em.load(path)


def figures(name, audit):
    shares = audit.ladder["fraud_share"].to_dict()
    z = audit.tests.loc["integer_percentages", "z"]
    about = {"election": name, "leader": audit.leader, "stations": audit.n_obs}
    return about | {key: round(value, 5) for key, value in (shares | {"integer_z": z}).items()}


def judged(name, audit, clean):
    bars = _verdict.bars_from(clean[clean["election"] != name])
    z, grounds = audit.tests.loc["integer_percentages", "z"], _verdict.Grounds(**audit._grounds)
    verdict, _, share = _verdict.judge(audit.ladder, z, grounds, bars)
    return figures(name, audit) | {"verdict": verdict, "fraud_share": share}


def against_truth(audit, table):
    """Errors and coverage, of the nation, its districts, its stations and its result."""
    table = table.assign(used=audit.units["p_fraud"].notna())
    used, units = table[table["used"]], audit.units[table["used"]]
    truth = used["true_votes"].sum() / used["valid"].sum()
    sums = used.groupby(["region", "district"])[["true_votes", "valid"]].sum()
    districts = audit.by_area("district").query("stations > 0")
    shares, struck = (
        (sums["true_votes"] / sums["valid"]).to_numpy(),
        sums["true_votes"].to_numpy() > 0,
    )
    total = table[[audit.leader, "valid", "true_votes", "true_added"]].sum().to_numpy()
    honest = (total[0] - total[2]) / (total[1] - total[3])
    result, last = audit.outcome().loc[audit.leader], audit.ladder.iloc[-1]
    flagged = districts["flagged"].to_numpy()
    return {
        "truth": truth,
        "covers_nation": last["lower"] <= truth <= last["upper"],
        "covers_outcome": result["lower"] <= honest <= result["upper"],
        "covers_districts": np.mean(
            (districts["lower"] <= shares) & (shares <= districts["upper"])
        ),
        "covers_stations": used["true_votes"].between(units["lower"], units["upper"]).mean(),
        "struck_flagged": flagged[struck].mean(),
        "false_flags": (flagged & ~struck).sum() / max(flagged.sum(), 1),
        "recount_5%": used.loc[audit.recount(len(used) // 20).index, "true_votes"].sum()
        / used["true_votes"].sum(),
    }


def with_less(name, rank):
    table, options = election(name, rank)
    alone = {"parties": [options["leader"]]}
    yield "no areas", table, options | {"areas": []}
    yield "no rivals", table, options | alone
    yield "neither", table, options | alone | {"areas": []}
    regions = table.query("eligible > 0")["region"].value_counts()
    for region in regions[regions >= 200].index[rank::2][:2]:
        yield f"one region, {region}", table[table["region"] == region], options


def verdicts(runs, by):
    counts = pd.crosstab(runs[by], runs["verdict"]).loc[runs[by].unique()]
    return counts.reindex(columns=["ordinary", "unclear", "anomalous"], fill_value=0)


def show(title, table):
    print(f"\n{title}\n{table.to_string(float_format='{:.4f}'.format)}", flush=True)


def clean_runs():
    audits = [(name, audited(f"{name}-{rank}", *election(name, rank))) for name, rank in BOTH]
    rows = [figures(name, audit) for name, audit in audits]
    lines = ",\n".join(map(json.dumps, rows))
    Path(_verdict.__file__).with_name(_verdict.CLEAN_FILE).write_text(f"[\n{lines}\n]\n")
    clean = pd.DataFrame(rows)
    runs = pd.DataFrame([judged(name, audit, clean) for name, audit in audits])
    flags = [audit.by_area("district").query("stations > 0")["flagged"] for _, audit in audits]
    runs["districts"], runs["flagged"] = list(map(len, flags)), list(map(sum, flags))
    runs["fits"] = ["".join("ny"[fits] for fits in a.ladder["fits"]) for _, a in audits]
    show("Clean elections", runs)
    print(_verdict.bars_from(clean))
    rejected = pd.concat([audit.tests["p_value"] < 0.001 for _, audit in audits], axis=1)
    show("Clean runs that fail each test at 0.001", rejected.dropna().sum(axis=1))
    return clean, runs


def other_runs(clean):
    rows = []
    for name in OTHERS:
        audit = audited(name, *election(name))
        tests, flags = audit.tests, audit.by_area("district")["flagged"]
        more = {"excess": tests.loc["integer_percentages", "statistic"], "flagged": flags.sum()}
        more |= tests["z"].filter(regex="heap|spatial").to_dict() | {"districts": len(flags)}
        rows.append(judged(name, audit, clean) | more)
    show("Other elections", pd.DataFrame(rows))


def fraud_runs(clean):
    rows = []
    for number, (kind, size, elections) in enumerate(FRAUDS):
        for name, rank in elections:
            table, options = election(name, rank)
            table = injected(table, options, kind, size, [number, CLEAN.index(name), rank])
            audit = audited(f"{name}-{rank}-{kind}-{size}", table, options)
            fraud = {"fraud": f"{kind}, {f'{size:.1%}' if size else '15% of stations'}"}
            rows.append(fraud | judged(name, audit, clean) | against_truth(audit, table))
    runs = pd.DataFrame(rows)
    runs["error"] = (runs["fraud_share"] - runs["truth"]).abs()
    groups = runs.groupby("fraud", sort=False)
    sizes = groups[["truth", "fraud_share", "like_places"]].mean()
    show("Injected fraud", verdicts(runs, "fraud").join([sizes, groups["error"].max()]))
    show(
        "Coverage, flags and recounts",
        groups[list(runs.loc[:, "covers_nation":"recount_5%"])].mean(),
    )
    missed = runs.query("verdict == 'ordinary' and truth >= 0.015")
    show("Missed", missed[["fraud", "election", "leader", "truth", "like_places", "neighbours"]])
    return runs


def lesser_runs(clean):
    rows = [
        {"given": given.partition(",")[0]}
        | judged(name, audited(f"{name}-{rank}-{number}", table, options), clean)
        for name, rank in BOTH
        for number, (given, table, options) in enumerate(with_less(name, rank))
    ]
    runs = pd.DataFrame(rows)
    largest = runs.groupby("given")["fraud_share"].max()
    show("Clean elections, with less to go on", verdicts(runs, "given").join(largest))
    return runs


def main():
    if not all(has_data(f"returns/{name}.csv.gz") for name in [*CLEAN, *OTHERS]):
        return
    warnings.simplefilter("ignore", em.ElectmodelsWarning)
    clean, honest = clean_runs()
    other_runs(clean)
    frauds, lesser = fraud_runs(clean), lesser_runs(clean)
    large = frauds[frauds["fraud"].str.startswith("scattered") & (frauds["truth"] >= 0.025)]
    found = (large["verdict"] == "anomalous") & (large["error"] <= 0.0075)
    noticed = frauds.loc[frauds["fraud"].str.match("scat|clus") & (frauds["truth"] >= 0.015)]
    print(f"\nScattered from 2.5%: {found.sum()} of {len(found)} anomalous and within 0.75 points.")
    targets = {
        "no clean run is anomalous": "anomalous" not in {*honest["verdict"], *lesser["verdict"]},
        "at most 2 clean runs are unclear": (honest["verdict"] == "unclear").sum() <= 2,
        "clean shares are at most 1%": honest["fraud_share"].max() <= 0.01,
        "at most 1% of districts are flagged": honest["flagged"].sum()
        <= honest["districts"].sum() / 100,
        "90% of large frauds are found": found.mean() >= 0.9,
        "90% of frauds from 1.5% are noticed": (noticed["verdict"] != "ordinary").mean() >= 0.9,
    }
    if missed := [target for target, is_met in targets.items() if not is_met]:
        raise SystemExit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
