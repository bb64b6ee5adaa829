"""The audit of a whole election, as users meet it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from electmodels._errors import ConvergenceWarning, InputError
from electmodels._runtime import float64, progress_bar
from electmodels.data._columns import as_names, folded
from electmodels.forensics._evidence import evidence
from electmodels.forensics._integers import HEADLINE
from electmodels.forensics._ladder import Rung, rungs
from electmodels.forensics._results import Audit
from electmodels.forensics._stations import read_stations
from electmodels.forensics._totals import summed
from electmodels.forensics._verdict import bars_from, clean_elections, grounds_of, judge
from electmodels.results._result import announced


class Forensics:
    """From a table of returns to a verdict: "ordinary", "unclear" or "anomalous".

    It looks for votes added to one party, as ``FraudMixture`` does, but compares each station with
    like places and with its neighbours, adds tests that need no comparison, and judges the result
    against clean elections. No verdict proves fraud, or its absence.

    Args:
        table: One row for each polling station or other small unit.
        eligible: The column of registered voters. Where there is no register, the column or the
            number of ballots that each station was given.
        valid: The column of valid votes.
        parties: The columns of the parties' votes. Small parties may be left out.
        leader: The party that may have gained votes; by default the one with most.
        areas: Columns of nested areas, coarse to fine. A label may recur under another parent.
        ballots: The column of ballots issued or cast, from which the tests then take turnout.
        coordinates: The columns of latitude and longitude, in degrees.
        risk: A formula of what may go with the pattern, as in ``FraudMixture``, fitted against the
            most local baseline. Rows that lack one of its values are left out of the audit.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        eligible: str | int,
        valid: str,
        parties: str | Sequence[str] | None = None,
        leader: str | None = None,
        areas: str | Sequence[str] | None = None,
        ballots: str | None = None,
        coordinates: Sequence[str] | None = None,
        risk: str | None = None,
    ) -> None:
        names, levels, axes = (
            [] if given is None else as_names(given) for given in (parties, areas, coordinates)
        )
        if pd.api.types.is_list_like(leader):
            raise InputError("leader names one party. Give the others as parties.")
        if leader is not None:
            leader = next((name for name in names if folded(name) == folded(leader)), leader)
            names += [] if leader in names else [leader]
        if not names:
            raise InputError("Name the columns of the parties' votes, or at least the leader's.")
        self._stations = read_stations(
            table, eligible, valid, names, leader, levels, ballots, axes, risk
        )

    def __repr__(self) -> str:
        stations = self._stations
        return (
            f"Forensics({len(stations.rows):,} stations, leader={stations.selection.leader!r}, "
            f"areas={list(stations.areas.columns)})"
        )

    @float64
    def fit(self, *, progress: bool | None = None) -> Audit:
        """Run the audit. The result does not depend on a seed or on the rows' order."""
        stations, fitted = self._stations, []
        with progress_bar(3 + bool(stations.levels), "baselines and tests", progress) as bar:
            for rung in rungs(stations):
                fitted.append(rung)
                bar.update()
            tests = evidence(stations, fitted[-1].scores.p_fraud)
            bar.update()
        ladder, clean, grounds = self._ladder(fitted), clean_elections(), grounds_of(stations)
        bars = bars_from(clean)
        judgement = judge(ladder, tests.loc[HEADLINE, "z"], grounds, bars)
        selection, count = stations.selection, len(stations.votes)
        scores, ballots = np.zeros((len(fitted), 5, count)), np.full(count, np.nan)
        scores[..., stations.rows] = [rung.scores for rung in fitted]
        ballots[stations.rows] = stations.ballots
        counts = pd.DataFrame(selection.counts.T, selection.index, ["eligible", "valid", "leader"])
        unfinished = [
            ConvergenceWarning(f"The search under the {rung.name} baseline stopped early.")
            for rung in fitted
            if not rung.converged
        ]
        return announced(
            Audit(
                verdict=judgement.verdict,
                fraud_share=judgement.fraud_share,
                leader=selection.leader,
                n_obs=grounds.stations,
                ladder=ladder,
                tests=tests,
                clean_elections=clean,
                _drivers=judgement.drivers,
                _bars=bars._asdict(),
                _grounds=grounds._asdict(),
                _counts=counts.assign(left_out=pd.array(selection.reasons, dtype="str")),
                _ballots=ballots,
                _parties=stations.parties,
                _votes=stations.votes,
                _areas=stations.areas,
                _positions=stations.positions,
                _scores=scores,
                _parameter_errors=tuple(rung.parameter_error for rung in fitted),
                risk_effects=fitted[-1].risk_effects,
                dropped=selection.dropped,
                warnings=(*stations.warnings, *unfinished),
            )
        )

    def _ladder(self, fitted: Sequence[Rung]) -> pd.DataFrame:
        _, valid, leader = self._stations.units[:3]
        rows = []
        for rung in fitted:
            total = summed(
                rung.scores, rung.parameter_error, valid, leader, np.zeros(len(valid), int)
            )
            shares = np.ravel([total.mean, *total.interval(0.95)]) / valid.sum()
            rows.append([*shares, rung.adequacy.misfit, rung.adequacy.fits])
        names = pd.Index([rung.name for rung in fitted], name="baseline")
        return pd.DataFrame(rows, names, ["fraud_share", "lower", "upper", "misfit", "fits"])
