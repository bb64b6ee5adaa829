"""A best response, an equilibrium, and draws of a candidate's position."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from electmodels._errors import check_level
from electmodels._types import Axes, Colours, Figure
from electmodels.models.competition._payoff import OBJECTIVES
from electmodels.results._estimate import Estimate, draws_table
from electmodels.results._posterior import Posterior
from electmodels.results._result import Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class _Standing(Result):
    """Candidates at some positions, with their shares there."""

    positions: pd.DataFrame
    _shares: pd.DataFrame
    _voters: pd.DataFrame
    _has_fit_errors: bool = False

    @property
    def shares(self) -> pd.Series:
        """Every candidate's expected share of the vote at ``positions``."""
        return self._shares["share"]

    def _limits(self) -> str:
        known = "sigma, saliences and valences are taken as known"
        return (
            "This holds within the model: voters keep their views, vote sincerely and do not "
            f"punish a move{'' if self._has_fit_errors else f', and {known}'}."
        )

    def _sources(self) -> str:
        return "the sampling of voters" + " and the uncertainty of the fit" * self._has_fit_errors

    def _standings(self) -> pd.DataFrame:
        taken = set(self._shares.columns)
        places = self.positions.rename(columns=lambda k: f"position_{k}" if k in taken else k)
        return pd.concat([self._shares, places], axis=1)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class BestResponse(_Standing):
    """Where one candidate does best while its rivals stand still.

    Attributes:
        candidate: Who moves.
        positions: Every candidate's position after the move.
        objective: What it maximised: "share", "margin" or "coalition".
        gain: The rise in that, with an interval for the sampling of voters and any fit.
    """

    candidate: Hashable
    objective: str = "share"
    gain: Estimate
    _start: pd.Series
    _optima: np.ndarray
    _optimum_shares: np.ndarray
    _resampled: np.ndarray
    _surface: pd.Series

    @property
    def position(self) -> pd.Series:
        """The best position, by issue."""
        return pd.Series(self._optima[0].copy(), self.positions.columns, name=self.candidate)

    @property
    def share(self) -> float:
        """The candidate's expected share of the vote there."""
        return float(self.shares[self.candidate])

    @property
    def optima(self) -> pd.DataFrame:
        """The local maxima that were found, best first: the objective, and the position."""
        return pd.DataFrame(
            np.column_stack([self._optimum_shares, self._optima]),
            pd.RangeIndex(1, len(self._optima) + 1, name="rank"),
            [self.objective, *self._standings().columns[len(self._shares.columns) :]],
        )

    def summary(self) -> pd.DataFrame:
        """Each candidate's share after the move, its standard error, and its position."""
        return self._standings()

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """The best position by issue, with bootstrap intervals if ``resamples`` were asked for."""
        check_level(level)
        if len(self._resampled):
            return draws_table(self._resampled, self.positions.columns, level, self.position)
        return self.position.to_frame("estimate")

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The positions by issue, with the move as an arrow."""
        from electmodels.models.competition._plots import positions_plot

        return positions_plot(
            self.positions,
            self._voters,
            ax,
            colours,
            title=f"Best position of {self.candidate}",
            origins=self._start.to_frame(self.candidate).T,
            intervals=pd.concat({self.candidate: self.intervals()}),
        )

    def plot_surface(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The candidate's objective over the first two issues, with any others at their best."""
        from electmodels.models.competition._plots import surface_plot

        optima = pd.DataFrame(self._optima, columns=self.positions.columns)
        return surface_plot(
            self._surface, self.positions, self._voters, self.candidate, optima, ax, colours
        )

    def _title(self) -> str:
        return f"Spatial competition: best response of {self.candidate}"

    def _findings(self) -> list[str]:
        gain, others = self.gain, len(self._optima) - 1
        reached = f"{self.share:.1%} of the vote"
        if self.objective != "share":
            reached += f", and its {OBJECTIVES[self.objective]} is {self._optimum_shares[0]:.1%}"
        lines = [
            f"At its best position {self.candidate} expects {reached}, a gain of "
            f"{100 * gain.estimate:.1f} points (95% interval {100 * gain.lower:.1f} to "
            f"{100 * gain.upper:.1f}, for {self._sources()})."
        ]
        if others:
            lines.append(
                f"The search found {others} other local {'maxima' if others > 1 else 'maximum'}; "
                f"the next best gives {self._optimum_shares[1]:.1%}."
            )
        lines.append(
            "The position was chosen on these same voters, so the gain is a little optimistic, "
            "and the rivals do not respond."
        )
        return [*lines, self._limits()]

    def _figures(self) -> dict[str, Figure]:
        return {"surface": self.plot_surface(), "positions": self.plot()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Equilibrium(_Standing):
    """Where iterated best response ended. Check ``converged`` before you use ``positions``.

    Attributes:
        status: "equilibrium" if a global search found no deviation that gains; "cycle" if play
            repeats itself; otherwise "unsettled".
        period: The rounds in the cycle, or zero.
        positions: The positions after the last round.
        history: The positions after every round, from round zero.
        objectives: What each mover maximised.
    """

    status: str
    period: int
    history: pd.DataFrame
    objectives: pd.Series | None = None
    _resampled: np.ndarray | None = None

    @property
    def converged(self) -> bool:
        """Whether ``positions`` is an equilibrium."""
        return self.status == "equilibrium"

    @property
    def gains(self) -> pd.Series:
        """The most that each candidate could gain by moving alone; NaN for one that is held."""
        return self._shares["best_gain"]

    def summary(self) -> pd.DataFrame:
        """Each candidate's share, its standard error, its best gain, and its position."""
        return self._standings()

    def intervals(self, level: float = 0.95) -> pd.DataFrame:
        """Each candidate's position by issue, with intervals if there were ``resamples``."""
        check_level(level)
        places = self.positions.stack()
        if self._resampled is None or len(self._resampled) < 2:
            return places.to_frame("estimate")
        return draws_table(self._resampled, places.index, level, places)

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The final positions by issue, with arrows from the first."""
        from electmodels.models.competition._plots import positions_plot

        title = "Equilibrium positions" if self.converged else "Last positions: no equilibrium"
        return positions_plot(
            self.positions,
            self._voters,
            ax,
            colours,
            title=title,
            origins=self.history.loc[0],
            intervals=self.intervals(),
        )

    def plot_history(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """Each candidate's position on each issue, round by round."""
        from electmodels.models.competition._plots import history_plot

        return history_plot(self.history, ax, colours)

    def _title(self) -> str:
        rounds = len(self.history) // len(self.positions) - 1
        outcome = "equilibrium" if self.converged else f"NO EQUILIBRIUM ({self.status})"
        return f"Spatial competition: {outcome} after {rounds} rounds of best responses"

    def _findings(self) -> list[str]:
        if self.converged:
            verdict = (
                "A search of each mover's whole range found no better position. Other equilibria "
                "may exist, and other starting positions may lead to them."
            )
        else:
            verdict = (
                "The table shows only where play stopped. That best responses do not settle is "
                "no proof that there is no equilibrium."
            )
        lines = [verdict]
        if self.objectives is not None and (self.objectives != "share").any():
            lines += [
                f"Maximising their {OBJECTIVES[aim]}: {', '.join(map(str, movers.index))}."
                for aim, movers in self.objectives.groupby(self.objectives)
            ]
        if "lower" in self.intervals():
            lines.append(f"intervals() gives the positions' intervals, for {self._sources()}.")
        return [*lines, self._limits()]

    def _batch_table(self) -> pd.DataFrame:
        return self.summary().assign(outcome=self.status)

    def _figures(self) -> dict[str, Figure]:
        return {"positions": self.plot(), "history": self.plot_history()}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PositionPosterior(Posterior, _Standing):
    """Draws of one candidate's position, with a density in proportion to its vote share.

    Attributes:
        candidate: Whose position was sampled.
        positions: Every candidate's position, with that one at the mean of its draws.
    """

    candidate: Hashable

    def plot(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The positions by issue, with the draws' mean and their central 95%."""
        from electmodels.models.competition._plots import positions_plot

        spread = draws_table(self._draws("position"), self.positions.columns)
        return positions_plot(
            self.positions,
            self._voters,
            ax,
            colours,
            title=f"Positions of {self.candidate}, drawn in proportion to vote share",
            intervals=pd.concat({self.candidate: spread}),
        )

    def _findings(self) -> list[str]:
        shares = ", ".join(f"{name} {share:.1%}" for name, share in self.shares.items())
        return [
            f"With {self.candidate} at the mean of the draws, the expected shares are {shares}.",
            "That mean is not the best position: the density is often nearly flat, which pulls the "
            "mean to the middle of the limits. The intervals show its spread, not sampling error. "
            "best_response finds the maximum.",
            self._limits(),
        ]

    def _figures(self) -> dict[str, Figure]:
        from electmodels.samplers import plot_diagnostics

        return {"positions": self.plot(), "diagnostics": plot_diagnostics(self)}
