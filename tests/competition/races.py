"""Races of one shape, 60 voters and three candidates on two issues, which share compilations."""

import numpy as np
import pandas as pd

import electmodels as em
from electmodels.models.competition._entry import simulate

VOTERS = simulate(seed=3, voters=60)["data"]
POSITIONS = pd.DataFrame(
    [[0.4, 0.6], [0.6, 0.4], [0.3, 0.25]], ["A", "B", "Challenger"], VOTERS.columns
)


def race(voters=VOTERS, positions=POSITIONS, sigma=0.14, **options):
    return em.SpatialCompetition(voters, positions, sigma, **options)


def gaps(voters=VOTERS, positions=POSITIONS):
    """As (voter, candidate, issue)."""
    return np.asarray(voters)[:, None] - np.asarray(positions)
