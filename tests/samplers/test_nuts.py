import numpy as np

from electmodels.samplers._nuts import _updated_root


def test_a_short_window_of_nearly_collinear_draws_gives_a_usable_metric():
    rng = np.random.default_rng(0)
    positions = rng.normal(size=(1, 10, 1)) + 0.01 * rng.normal(size=(1, 10, 4))
    root = _updated_root(np.eye(4), positions)
    covariance = root @ root.T
    assert np.linalg.eigvalsh(covariance).min() > 0
    assert covariance[0, 1] > 0.9 * covariance[0, 0]
