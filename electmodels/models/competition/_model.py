"""The user-facing class."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_count, check_level, check_option, listing, warn
from electmodels._late import numpyro
from electmodels._runtime import float64, key_from
from electmodels._types import Axes, Colours, Figure
from electmodels.data._columns import as_names, as_table
from electmodels.models.competition import _fitted, _program, _solving, _surveys
from electmodels.models.competition._arrays import Race
from electmodels.models.competition._equilibrium import play
from electmodels.models.competition._options import ByLabel, Moves
from electmodels.models.competition._payoff import payoff_for, read_goals
from electmodels.models.competition._reading import read_race
from electmodels.models.competition._results import BestResponse, Equilibrium, PositionPosterior
from electmodels.results._result import announced
from electmodels.samplers._chains import check_settings
from electmodels.samplers._target import Settings


class SpatialCompetition:
    """Probabilistic voting in a space of issues (Gill and Casella 2004).

    A voter's utility for a candidate is the candidate's appeal, less the distance between them,
    plus a Normal error. Each voter picks the highest. Options by candidate or by issue take one
    number for all, a sequence in the order of ``positions``, or a mapping by name. Where a method's
    ``candidate`` is None, it is the one named "Challenger", or else the last.

    Args:
        ideal_points: One row a voter, and one column an issue.
        positions: One row a candidate, named by the index, and the same issues as columns.
        sigma: The standard deviation of each candidate's error: its vagueness.
        distance: "euclidean", "squared" or "city_block".
        salience: A weight for each issue; a table of issues by candidates; or, but for city-block
            distance, a positive definite matrix of issues by issues.
        valence: Each candidate's appeal to all voters.
        covariates: The effects of voters' traits, as a table or nested mapping of terms by
            candidates. A term is a column of ``ideal_points``, or a formula's term.
        weights: The column of voters' weights.
        uncertainty: The standard deviation of Normal errors in the ideal points, by issue. A
            column's name in place of a number gives each voter their own.
        limits: Where candidates may stand: ``(lower, upper)``, or a mapping from issues to such
            pairs and from candidates to their own limits. Equal ends fix an issue. By default,
            the range of the voters and candidates.
        missing: What a missing ideal point does: "drop" the voter, "ignore" that issue in the
            voter's distances, or take the issue's "mean".
        issues: The issues to use, where the tables have other columns too.

    Raises:
        InputError: Voters and candidates differ in their issues, or an option is impossible.
    """

    placements = staticmethod(_surveys.placements)

    def __init__(
        self,
        ideal_points: pd.DataFrame,
        positions: pd.DataFrame,
        sigma: ByLabel = 0.5,
        *,
        distance: str = "euclidean",
        salience: ByLabel | pd.DataFrame | None = None,
        valence: ByLabel | None = None,
        covariates: Any = None,
        weights: str | None = None,
        uncertainty: Any = None,
        limits: Any = None,
        missing: str = "drop",
        issues: Sequence[str] | None = None,
    ) -> None:
        race = read_race(
            ideal_points,
            positions,
            sigma,
            distance=distance,
            salience=salience,
            valence=valence,
            covariates=covariates,
            weights=weights,
            uncertainty=uncertainty,
            limits=limits,
            missing=missing,
            issues=issues,
        )
        self._adopt(race)

    @classmethod
    def from_fit(
        cls,
        fit: Any,
        ideal_points: pd.DataFrame,
        positions: pd.DataFrame,
        *,
        distance: str = "city_block",
        errors: str = "normal",
        **options: Any,
    ) -> "SpatialCompetition":
        """A race among the parties of a fitted ``VoteChoice``.

        Args:
            fit: Its issue terms must be negated distances, named as the columns of ``positions``.
            ideal_points: The voters' own placements, and the columns of the fit's other terms.
                With logit errors, the fit's own voters under their own index need only placements.
            positions: The positions of some or all of the fit's parties.
            distance: "city_block" if the fit's distances were absolute, or "squared".
            errors: "logit" uses the fit's own probabilities, survey weights and uncertainty.
                "normal" takes a plain logit's coefficients as known, and approximates its errors
                by Normal ones with a sigma of pi / sqrt(6).
            options: Any other options of the class. With Normal errors they override the fit's.
        """
        if distance not in ("city_block", "squared"):
            raise InputError(
                "A choice model adds its issues up, so distance must be 'city_block' or "
                f"'squared', not {distance!r}."
            )
        check_option("errors", errors, ("normal", "logit"))
        positions = as_table(positions, "positions")
        _fitted.check_fit(fit, positions)
        options = {"distance": distance, "issues": list(positions.columns)} | options
        if errors == "normal":
            return cls(ideal_points, positions, **_fitted.normal_options(fit, positions) | options)
        if fixed := sorted({"sigma", "salience", "valence", "covariates"} & set(options)):
            raise InputError(f"With errors='logit', the fit decides {listing(fixed)}.")
        model = cls.__new__(cls)
        model._adopt(read_race(ideal_points, positions, _fitted.LOGIT_SIGMA, fit=fit, **options))
        return model

    def _adopt(self, race: Race) -> None:
        self._race = race
        for doubt in race.warnings:
            warn(doubt)

    @property
    def positions(self) -> pd.DataFrame:
        """The candidates' present positions."""
        return self._race.frame(self._race.positions)

    @property
    def dropped(self) -> dict[str, int]:
        """How many voters were left out, by reason."""
        return dict(self._race.dropped)

    @float64
    def vote_shares(self, positions: Moves = None) -> pd.Series:
        """Each candidate's expected share of the vote.

        Args:
            positions: Other positions for some candidates: a table, or a dict by candidate.
        """
        race = self._race
        return pd.Series(race.shares(race.moved(positions)), race.candidates, name="share")

    @float64
    def probabilities(self, positions: Moves = None) -> pd.DataFrame:
        """Each voter's chance of voting for each candidate. ``positions`` as in ``vote_shares``."""
        race = self._race
        chances = race.chances(race.moved(positions))
        return pd.DataFrame(chances[race.ranks], race.rows, race.candidates)

    @float64
    def vote_surface(
        self, candidate: Hashable = None, issues: Sequence[str] | None = None, *, points: int = 61
    ) -> pd.Series:
        """A candidate's share on a grid over one or two issues, by default the first two.

        Its other issues, and its rivals, stay where they are.
        """
        check_count("points", points, least=2)
        race, number = self._race, self._mover(candidate)
        support = payoff_for(race.electorate, race.positions, number)
        return _solving.surface(race, support, race.positions[number], issues, points)

    @float64
    def best_response(
        self,
        candidate: str | None = None,
        *,
        objective: str = "share",
        coalitions: list[list[str]] | None = None,
        starts: int = 32,
        resamples: int = 0,
        seed: int = 0,
    ) -> BestResponse:
        """The position that serves a candidate best, and the other local maxima.

        Args:
            candidate: Who moves. The others stand still.
            objective: What it maximises: its "share" of the vote, its "margin" over the strongest
                rival, or its "coalition"'s share.
            coalitions: Lists of allies. A margin counts each coalition as one party.
            starts: The number of climbs, whose starts are picked from 32 times as many points.
            resamples: Resamples of the voters and of any fit, for intervals on the position.
            seed: Fixes the starts and the resamples.
        """
        check_count("starts", starts)
        check_count("resamples", resamples, least=2 if resamples else 0)
        check_count("seed", seed, least=0)
        goal = read_goals(self._race.candidates, objective, coalitions)[self._mover(candidate)]
        return announced(_solving.best_response(self._race, goal, starts, resamples, seed))

    @float64
    def equilibrium(
        self,
        candidates: list[str] | None = None,
        *,
        objective: str | dict[str, str] = "share",
        coalitions: list[list[str]] | None = None,
        resamples: int | None = None,
        max_rounds: int = 50,
        tolerance: float = 1e-7,
        starts: int = 32,
        seed: int = 0,
        progress: bool | None = None,
    ) -> Equilibrium:
        """Let candidates take turns at their best response, until none can gain or play cycles.

        Args:
            candidates: Who moves, in order of play. By default, everyone.
            objective: As in ``best_response``, for all or by candidate. Any others want "share".
            coalitions: As in ``best_response``.
            resamples: Resamples of the voters and of any fit, for intervals on the positions. By
                default 200 where a fit with logit errors brings its uncertainty, or else none.
            max_rounds: When to give up.
            tolerance: The largest gain that an equilibrium may leave to a mover.
            starts: The climbs of each mover's final search for a deviation.
            seed: Fixes the searches.
            progress: Whether to show a progress bar.
        """
        race = self._race
        resamples = 200 * bool(len(race.draws)) if resamples is None else resamples
        check_count("resamples", resamples, least=2 if resamples else 0)
        check_count("max_rounds", max_rounds, least=0)
        check_level(tolerance, "tolerance")
        check_count("starts", starts)
        check_count("seed", seed, least=0)
        names = race.candidates if candidates is None else as_names(candidates)
        goals = read_goals(race.candidates, objective, coalitions)
        movers = [goals[number] for number in dict.fromkeys(map(race.number_of, names))]
        if not movers:
            raise InputError("Name at least one candidate who may move.")
        played = play(
            race,
            movers,
            max_rounds=max_rounds,
            tolerance=tolerance,
            starts=starts,
            seed=seed,
            progress=progress,
        )
        return announced(_solving.equilibrium(race, movers, played, tolerance, resamples, seed))

    @float64
    def sample(
        self,
        candidate: str | None = None,
        *,
        seed: int = 0,
        chains: int = 4,
        draws: int = 1000,
        warmup: int | None = None,
        sampler: str = "tempered",
        target_accept: float = 0.8,
        predictive: bool = False,
        progress: bool | None = None,
    ) -> PositionPosterior:
        """Draw a candidate's position with a density in proportion to its share, as the paper does.

        ``sampler`` is "tempered" or "nuts". ``predictive`` adds every candidate's share at each
        draw, as "shares" in the ``posterior_predictive`` group.
        """
        settings = Settings(seed, chains, draws, warmup, target_accept, progress)
        check_settings(sampler, settings)
        number = self._mover(candidate)
        return announced(
            _solving.sample_positions(self._race, number, sampler, settings, predictive)
        )

    def program(self, candidate: Hashable = None, *, observed: bool = True) -> None:
        """The NumPyro program, with a uniform prior on one candidate's "position".

        It scores that position by its vote "share". With ``observed=False`` it draws each voter's
        "vote" instead, as a row number of ``positions``.
        """
        race = self._race
        _program.program(race, race.number_of(candidate), observed)

    @float64
    def simulate(self, *, seed: int = 0, params: Moves = None) -> pd.DataFrame:
        """One election: the ideal points of the voters that are used, and each one's "vote".

        ``params`` gives other positions, as in ``vote_shares``.
        """
        race = self._race
        votes = numpyro.handlers.seed(_program.voting, key_from(seed))(race, race.moved(params))
        points = np.where(race.voters.answered > 0, race.voters.points, np.nan)[race.ranks]
        table = pd.DataFrame(points, race.rows, list(race.issues))
        name = "simulated_vote" if "vote" in race.issues else "vote"
        return table.assign(**{name: race.candidates[np.asarray(votes)].to_numpy()})

    def plot_surface(
        self,
        candidate: Hashable = None,
        issues: Sequence[str] | None = None,
        *,
        ax: Axes = None,
        colours: Colours = None,
    ) -> Figure:
        """``vote_surface`` as a relief and as contours, with the voters and the candidates."""
        from electmodels.models.competition._plots import surface_plot

        race, surface = self._race, self.vote_surface(candidate, issues)
        name = race.candidates[race.number_of(candidate)]
        return surface_plot(
            surface, self.positions, _solving.voter_table(race), name, None, ax, colours
        )

    def plot_positions(self, *, ax: Axes = None, colours: Colours = None) -> Figure:
        """The candidates and the voters, issue by issue."""
        from electmodels.models.competition._plots import positions_plot

        voters = _solving.voter_table(self._race)
        return positions_plot(self.positions, voters, ax, colours, title="Positions by issue")

    def _mover(self, candidate: Hashable) -> int:
        race, number = self._race, self._race.number_of(candidate)
        if (race.lower[number] == race.upper[number]).all():
            name = listing([race.candidates[number]])
            raise InputError(f"The limits of {name} are empty: they leave no room to move.")
        return number

    def __repr__(self) -> str:
        race = self._race
        return (
            f"SpatialCompetition: {len(race.rows):,} voters; {race.voters.distance} distance; "
            f"candidates {listing(race.candidates)}; issues {listing(race.issues)}"
        )
