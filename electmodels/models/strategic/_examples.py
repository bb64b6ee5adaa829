"""Made-up elections with known parameters: the design of the paper's Appendix B."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit

from electmodels._errors import check_count
from electmodels.models.strategic._contention import race_measures

PARTIES = ("Left", "Labour", "Centre", "Conservative", "Right")
_POSITIONS = np.array([-2.0, -1.0, 0.0, 1.0, 3.0])
_CONCENTRATIONS = (1, 3, 4, 1.5, 0.8)


class Election(NamedTuple):
    """Arrays by voter, or by party and voter. ``race`` has the columns of ``contention``."""

    district: np.ndarray
    shares: np.ndarray
    race: dict[str, np.ndarray]
    distance: np.ndarray
    in_strategic_mode: np.ndarray
    sincere_choice: np.ndarray
    vote: np.ndarray

    def table(self) -> pd.DataFrame:
        parties, voters = self.shares.shape
        party, voter = np.tile(np.arange(parties), voters), np.repeat(np.arange(voters), parties)
        by_party = {"distance": self.distance, "share": self.shares} | self.race
        return pd.DataFrame(
            {
                "voter": voter,
                "district": self.district[voter],
                "party": pd.Categorical.from_codes(party, PARTIES),
                "chosen": (party == self.vote[voter]).astype(int),
                **{name: values.T.ravel() for name, values in by_party.items()},
                "sincere_choice": pd.Categorical.from_codes(self.sincere_choice[voter], PARTIES),
                "strategic": (self.vote != self.sincere_choice)[voter],
            }
        )


def draw_election(
    rng: np.random.Generator,
    voters: int = 3000,
    districts: int = 150,
    preference: float = -4.0,
    mode: tuple[float, float, float] = (-3.0, 2.0, 2.0),
) -> Election:
    """``mode`` has the intercept and the coefficients of closeness and distance from contention."""
    check_count("voters", voters)
    check_count("districts", districts)
    district, shares, race = draw_races(rng, voters, districts, _CONCENTRATIONS)
    distance = np.abs(draw_ideal_points(rng, voters) - _POSITIONS[:, None])
    logit = mode[0] + mode[1] * race["closeness"][0] + mode[2] * race["distance_from_contention"][0]
    in_strategic_mode = rng.random(voters) < expit(logit)
    sincere = draw_choices(rng, preference * distance)
    strategic = draw_choices(rng, np.where(race["viable"], preference * distance, -np.inf))
    vote = np.where(in_strategic_mode, strategic, sincere)
    return Election(district, shares, race, distance, in_strategic_mode, sincere, vote)


def draw_races(
    rng: np.random.Generator, voters: int, districts: int, concentrations: tuple[float, ...]
) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Each voter's district, and its Dirichlet shares and their measures by party and voter."""
    shares = rng.dirichlet(concentrations, districts).T
    parties, codes = np.indices(shares.shape).reshape(2, -1)
    measures = race_measures(codes, parties, shares.ravel(), seats=1)
    district = np.arange(voters) % districts
    race = {name: rows.reshape(shares.shape).take(district, 1) for name, rows in measures.items()}
    return district, shares.take(district, 1), race


def draw_ideal_points(rng: np.random.Generator, voters: int) -> np.ndarray:
    return rng.normal(rng.choice([-1.0, 1.0], voters), np.sqrt(0.3))


def draw_choices(rng: np.random.Generator, utility: np.ndarray) -> np.ndarray:
    """A conditional-logit choice from each column."""
    reached = np.cumsum(np.exp(utility - utility.max(axis=0)), axis=0)
    return np.sum(reached <= rng.random(utility.shape[1]) * reached[-1], axis=0)
