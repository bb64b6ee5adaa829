"""The result of an audit."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from electmodels._files import PathLike
from electmodels._types import Axes, Colours, Figure
from electmodels.forensics import _wording
from electmodels.forensics._answers import Answers
from electmodels.forensics._integers import HEADLINE
from electmodels.forensics._verdict import ANOMALOUS, ORDINARY, UNCLEAR


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Audit(Answers):
    """A verdict on an election, and its evidence.

    ``fraud_votes`` and ``fraud_share`` count the votes that fit the pattern, which is not proof.
    Where a method takes ``baseline``, that is a row of ``ladder``, by default the last. Where
    like places show a pattern over whole areas, which neighbours absorb, the default intervals of
    ``by_area`` and ``outcome`` span both.

    Attributes:
        verdict: "ordinary", "unclear" or "anomalous".
        fraud_share: The share of valid votes in the pattern, under the most local baseline. It is
            0 where the returns support no figure: most stations are tiny, or that baseline lacks
            rivals or neighbours and is far from fitting, and the verdict is not "anomalous".
        leader: The party that the model lets gain votes.
        n_obs: The number of stations that were used.
        ladder: For each honest baseline, ``fraud_share`` with its 95% interval, the share of
            stations that lie elsewhere than it expects (``misfit``), and whether it ``fits``.
        tests: For each test, its ``statistic``, the ``expected`` value, ``z`` and ``p_value``.
        clean_elections: The figures of the clean elections that this one was judged against.
        risk_effects: With ``risk=``, each term's odds ratios and what it does to the suspect votes
            and to the leader's share, with 95% intervals.
    """

    def plot(self, *, ax: Axes = None) -> Figure:
        """The ladder and the integer test, among those of the clean elections."""
        from electmodels.forensics._plots import among_clean

        return among_clean(self, ax)

    def plot_integers(self, *, ax: Axes = None) -> Figure:
        """How many stations have each turnout and share, to a tenth of a point."""
        from electmodels.forensics._plots import integers

        return integers(self, ax)

    def plot_shpilkin(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The votes for the leader and for all others, by the turnout of their station."""
        from electmodels.forensics._plots import shpilkin

        return shpilkin(self, ax, colours)

    def plot_units(self, *, ax: Axes = None) -> Figure:
        """The stations by turnout and share, coloured by how well they fit the pattern."""
        from electmodels.models.fraud._plots import unit_plot

        units = self.units
        return unit_plot(units.assign(p_none=1 - units["p_fraud"]), self.leader, ax)

    def plot_map(
        self,
        geojson: PathLike | Mapping[str, Any] | None = None,
        *,
        area: str | None = None,
        key: str | None = None,
        baseline: str | None = None,
        ax: Axes = None,
    ) -> Figure:
        """A map of the stations, or with ``geojson`` of the areas. It needs no network.

        A warning lists the names that do not match, whatever their case and accents.

        Args:
            geojson: A GeoJSON file or dictionary of the areas' shapes, or a GeoDataFrame.
            area: Which of the audit's ``areas`` they are; by default the one that matches best.
            key: The shapes' property that names them; by default the one that matches best.
        """
        from electmodels.forensics._maps import draw_map

        return draw_map(self, geojson, area, key, baseline, ax)

    def _title(self) -> str:
        return f"Election forensics for {self.leader}, {self.n_obs:,} stations: {self.verdict}"

    def _findings(self) -> list[str]:
        return _wording.findings(self)

    def _shown_table(self) -> pd.DataFrame:
        return _wording.ladder_table(self)

    def _batch_table(self) -> pd.DataFrame:
        """The verdict is a column, and three rows of 0 or 1 that can be averaged over jobs."""
        shares = self.ladder.rename(columns={"fraud_share": "estimate"}).iloc[:, :3]
        figures = {name: float(name == self.verdict) for name in (ORDINARY, UNCLEAR, ANOMALOUS)}
        figures = {"fraud_share": self.fraud_share} | figures
        figures["integer_z"] = self.tests.loc[HEADLINE, "z"]
        table = pd.concat([pd.DataFrame({"estimate": figures}), shares]).rename_axis(None)
        return table.assign(verdict=self.verdict)

    def _figures(self) -> dict[str, Figure]:
        return {
            "clean_elections": self.plot(),
            "integers": self.plot_integers(),
            "shpilkin": self.plot_shpilkin(),
        }
