"""Surveys from each richer logit, drawn without the library, with their true parameters."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import electmodels as em

PARTIES = ["A", "B", "C", "D"]
INTERCEPTS = np.array([0, 0.3, -0.2, 0.1])
VARYING = {name: name + "_{}" for name in "xzvw"}


class Survey(NamedTuple):
    table: pd.DataFrame
    options: dict
    truth: dict

    def model(self, design=(), **changes):
        choices = em.Choices.from_wide(
            self.table, "vote", PARTIES, varying=VARYING, available="stood_{}", **dict(design)
        )
        return em.VoteChoice(
            choices, **{"generic": "x + z", "reference": "A"} | self.options | changes
        )


class _Voters:
    """People with a few choices each. The last party does not always stand."""

    def __init__(self, seed, people, occasions=1):
        self.generator = np.random.default_rng(seed)
        self.person = np.repeat(np.arange(people), occasions)
        self.x, self.z, self.v, self.w = self.generator.normal(size=(4, len(self.person), 4))
        self.age = self.generator.normal(50, 10, people)
        self.stood = self.generator.random(self.x.shape) < [1, 1, 1, 0.8]

    def utilities(self, x=1.0, z=-0.5):
        return INTERCEPTS + np.c_[x] * self.x + np.c_[z] * self.z

    def survey(self, logits, options, truth, **columns):
        noisy = np.where(self.stood, logits, -np.inf) + self.generator.gumbel(size=logits.shape)
        columns |= {"person": self.person, "age": self.age[self.person]}
        for name in [*VARYING, "stood"]:
            columns |= {f"{name}_{p}": getattr(self, name)[:, j] for j, p in enumerate(PARTIES)}
        table = pd.DataFrame(columns).assign(vote=np.array(PARTIES)[noisy.argmax(axis=1)])
        return Survey(table, options, truth)


def _plain_truth(prefix="", x=1.0, z=-0.5):
    truth = {f"intercept[{p}]": value for p, value in zip(PARTIES[1:], INTERCEPTS[1:], strict=True)}
    return {prefix + name: value for name, value in (truth | {"x": x, "z": z}).items()}


def plain(seed, people=1500):
    voters = _Voters(seed, people)
    return voters.survey(voters.utilities(), {}, _plain_truth())


def nested_chances(utilities, stood, lambda_):
    """C and D share a nest."""
    odds = np.exp(utilities / [1, 1, lambda_, lambda_]) * stood
    inside = odds[:, 2:].sum(axis=1, keepdims=True)
    odds[:, 2:] *= np.where(inside > 0, inside, 1) ** (lambda_ - 1)
    return odds / odds.sum(axis=1, keepdims=True)


def nested(seed, people=1500, lambda_=0.5):
    voters = _Voters(seed, people)
    logits = np.log(nested_chances(voters.utilities(), voters.stood, lambda_).clip(1e-300))
    options = {"nests": {"bloc": ["C", "D"]}}
    return voters.survey(logits, options, _plain_truth() | {"nest[bloc]": lambda_})


def mixed(seed, people=300, occasions=5):
    """A Normal and a log-normal coefficient, which are correlated."""
    voters = _Voters(seed, people, occasions)
    first, second = voters.generator.normal(size=(2, people))[:, voters.person]
    logits = voters.utilities(1 + 0.8 * first, -np.exp(-0.3 + 0.3 * first + 0.6 * second))
    random = {"x": "normal", "z": "negative_lognormal"}
    truth = {name: value for name, value in _plain_truth().items() if name != "z"}
    truth |= {"sd[x]": 0.8, "log_mean[z]": -0.3, "cholesky[z, x]": 0.3, "cholesky[z, z]": 0.6}
    return voters.survey(logits, {"random": random, "correlated": True, "panel": "person"}, truth)


def four_tastes(seed, people=1000, occasions=10):
    voters, means, sds = _Voters(seed, people, occasions), [1, -0.5, 0.5, -1], [0.8, 0.6, 0.7, 0.5]
    x, z, v, w = voters.generator.normal(means, sds, (people, 4))[voters.person].T
    logits = voters.utilities(x, z) + np.c_[v] * voters.v + np.c_[w] * voters.w
    truth = _plain_truth() | dict(zip("xzvw", means, strict=True))
    truth |= {f"sd[{name}]": sd for name, sd in zip("xzvw", sds, strict=True)}
    options = dict.fromkeys(["generic", "random"], "x + z + v + w") | {"panel": "person"}
    return voters.survey(logits, options, truth)


def classes(seed, people=300, occasions=5):
    voters = _Voters(seed, people, occasions)
    is_second = (voters.generator.logistic(size=people) < -3.2 + 0.05 * voters.age)[voters.person]
    logits = voters.utilities(np.where(is_second, -0.5, 1.5), np.where(is_second, 1, -0.5))
    truth = _plain_truth("class 1:", 1.5, -0.5) | _plain_truth("class 2:", -0.5, 1)
    truth |= {"membership:intercept[class 2]": -3.2, "membership:age[class 2]": 0.05}
    options = {"classes": 2, "membership": "age", "panel": "person"}
    return voters.survey(logits, options, truth, is_second=is_second)


def areas(seed, people=1500, count=30, sd=0.6):
    voters = _Voters(seed, people)
    area, effects = np.arange(people) % count, voters.generator.normal(0, sd, (count, 4))
    truth = _plain_truth() | {f"sd(1 | area)[{party}]": sd for party in PARTIES}
    logits = voters.utilities() + effects[area]
    return voters.survey(logits, {"voter": "(1 | area)"}, truth, area=area)
