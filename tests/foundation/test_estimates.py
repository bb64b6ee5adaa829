import numpy as np
import pytest
from scipy.special import expit, logit, ndtri

from electmodels.results._estimate import symmetric_in, wald_table


@pytest.mark.parametrize(
    ("scale", "forward", "back"), [("log", np.log, np.exp), ("logit", logit, expit)]
)
def test_redrawn_intervals_follow_the_delta_method(scale, forward, back):
    table = wald_table([0.02, 0.9, 0.5], [0.03, 0.1, 0.4], ["low", "high", "kept"])
    redrawn = symmetric_in(scale, table, np.array([True, True, False]))
    estimate, error = table["estimate"][:2], table["std_error"][:2]
    slope = (forward(estimate + 1e-7) - forward(estimate - 1e-7)) / 2e-7
    for end, sign in (("lower", -1), ("upper", 1)):
        expected = back(forward(estimate) + sign * ndtri(0.975) * error * slope)
        np.testing.assert_allclose(redrawn[end][:2], expected, rtol=1e-6)
    assert redrawn.loc["kept"].equals(table.loc["kept"])


def test_an_unknown_error_gives_no_interval_on_any_scale():
    redrawn = symmetric_in("logit", wald_table([0.0, 0.3], [np.nan, np.nan], ["a", "b"]))
    assert redrawn[["lower", "upper"]].isna().all(axis=None)
