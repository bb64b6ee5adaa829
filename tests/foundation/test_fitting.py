import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
from scipy import optimize
from threadpoolctl import threadpool_info, threadpool_limits

import electmodels as em
from electmodels._runtime import float64
from electmodels.fitting._batching import bucket_size, map_in_chunks
from electmodels.fitting._covariance import invert_information, sandwich, transformed_covariance
from electmodels.fitting._em import expectation_maximisation, lbfgs_m_step
from electmodels.fitting._lbfgs import lbfgs
from electmodels.fitting._newton import autodiff_derivatives, newton
from electmodels.fitting._solution import best_of_starts, convergence_warnings
from tests.helpers import assert_lowers_for_cuda

pytestmark = pytest.mark.usefixtures("x64")

RNG = np.random.default_rng(0)
X = sm.add_constant(RNG.normal(size=(400, 2)))
Y = RNG.random(400) < 1 / (1 + np.exp(-X @ [0.3, 1.0, -0.5]))


def logit_losses(beta):
    return jnp.logaddexp(0, X @ beta) - Y * (X @ beta)


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


def test_lbfgs_matches_statsmodels():
    solution = lbfgs(lambda beta: logit_losses(beta).mean(), jnp.zeros(3))
    assert solution.converged
    np.testing.assert_allclose(solution.position, sm.Logit(Y, X).fit(disp=0).params, atol=1e-5)


def test_newton_and_both_covariances_match_statsmodels():
    end = newton(autodiff_derivatives(lambda beta: logit_losses(beta).sum()), jnp.zeros(3))
    covariance, doubts = invert_information(end.hessian, list("abc"))
    scores = np.asarray(jax.jacfwd(logit_losses)(end.solution.position))
    peer = sm.Logit(Y, X)
    assert not doubts
    np.testing.assert_allclose(covariance, peer.fit(disp=0).cov_params(), rtol=1e-4)
    robust = peer.fit(disp=0, cov_type="HC0").cov_params()
    np.testing.assert_allclose(sandwich(covariance, scores), robust, rtol=1e-4)


def test_newton_stops_on_a_bound_where_scipy_does():
    upper = np.array([0.5, 9.0])
    end = newton(autodiff_derivatives(rosenbrock), jnp.array([-1.2, 1.0]), upper=upper)
    peer = optimize.minimize(rosenbrock, [-1.2, 1.0], bounds=[(None, 0.5), (None, 9)], tol=1e-14)
    assert end.solution.converged
    np.testing.assert_allclose(end.solution.position, peer.x, atol=1e-5)


def test_running_out_of_steps_is_reported():
    solution = lbfgs(rosenbrock, jnp.array([-1.2, 1.0]), max_steps=3)
    (doubt,) = convergence_warnings(solution, "Try again.")
    assert isinstance(doubt, em.ConvergenceWarning)
    assert "3 steps" in str(doubt)


def test_several_starts_find_the_deeper_well():
    def wells(x):
        return (x[0] ** 2 - 1) ** 2 + 0.3 * x[0]

    best = best_of_starts(lambda start: lbfgs(wells, start), jnp.array([[1.0], [jnp.nan], [-1.0]]))
    assert best.position[0] == pytest.approx(np.roots([4, 0, -4, 0.3]).min(), abs=1e-6)


def test_em_descends_to_the_direct_maximum():
    rng = np.random.default_rng(1)
    data = np.concatenate([rng.normal(-1, size=200), rng.normal(2, size=200)])

    def log_joint(means):
        return -0.5 * (data[:, None] - means) ** 2

    def e_step(means):
        return -jax.nn.logsumexp(log_joint(means), axis=1).mean(), jax.nn.softmax(log_joint(means))

    m_step = lbfgs_m_step(lambda means, shares: -(shares * log_joint(means)).mean())
    start = jnp.array([-0.1, 0.1])
    solution, history = expectation_maximisation(e_step, m_step, start, tolerance=1e-12)
    direct = optimize.minimize(lambda means: e_step(means)[0], start, method="Nelder-Mead")
    assert solution.converged
    assert (np.diff(history[: solution.steps + 1]) <= 1e-14).all()
    np.testing.assert_allclose(solution.position, direct.x, atol=1e-3)


def test_singular_information_names_the_parameters_and_spares_the_rest():
    design = np.column_stack([X, 2 * X[:, 2]])
    covariance, (doubt,) = invert_information(design.T @ design, ["one", "a", "b", "twice_b"])
    assert "'b', 'twice_b'" in str(doubt)
    np.testing.assert_allclose(covariance[:2, :2], np.linalg.inv(X.T @ X)[:2, :2])
    sums = transformed_covariance(np.array([[1.0, 1, 0, 0], [0, 1, 1, 0]]), covariance)
    assert np.isnan(np.diag(sums)).tolist() == [False, True]


def test_buckets_are_few_and_hold_their_rows():
    sizes = np.array([bucket_size(rows) for rows in range(1, 5000)])
    assert (sizes >= np.arange(1, 5000)).all()
    assert len(set(sizes)) == 10


def scaled(item, factor):
    return {"value": item * factor}


def test_chunks_keep_order_and_compile_once(compilations):
    for count in (3, 21):
        result = map_in_chunks(scaled, np.arange(count), 2.0, bytes_per_item=8)
        np.testing.assert_array_equal(result["value"], 2.0 * np.arange(count))
    assert len(compilations) == 1


def test_optimisers_lower_for_cuda():
    assert_lowers_for_cuda(lambda start: lbfgs(rosenbrock, start), np.zeros(2))
    assert_lowers_for_cuda(
        lambda start: newton(autodiff_derivatives(rosenbrock), start), np.zeros(2)
    )


def test_blas_gets_its_threads_back_after_the_last_call():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    inner = float64(threads)
    inner()  # loads every BLAS that is limited
    with threadpool_limits(2, "blas"):
        assert float64(lambda: (inner(), threads()))() == ({1}, {1})
        assert threads() == {2}
