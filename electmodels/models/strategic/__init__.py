"""Strategic voting: the consideration-set mixture, its inputs, and the methods that rival it."""

from electmodels.models.strategic._alvarez_nagler import AlvarezNaglerFit, alvarez_nagler
from electmodels.models.strategic._contention import contention, uniform_swing
from electmodels.models.strategic._model import StrategicVoting
from electmodels.models.strategic._results import StrategicFit, StrategicGroups, StrategicPosterior
from electmodels.models.strategic._selection import PredictorTests
from electmodels.models.strategic._stated import StatedReasons, stated_reasons

__all__ = [
    "AlvarezNaglerFit",
    "PredictorTests",
    "StatedReasons",
    "StrategicFit",
    "StrategicGroups",
    "StrategicPosterior",
    "StrategicVoting",
    "alvarez_nagler",
    "contention",
    "stated_reasons",
    "uniform_swing",
]
