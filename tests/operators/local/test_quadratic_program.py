"""The quadratic program against SciPy, and against its own optimality conditions."""

import jax
import numpy as np
import pytest
import scipy.optimize

from cmpsowv_jax.operators.local.quadratic_program import solve_qp

D, M = 5, 4
INF = np.inf
compiled = jax.jit(solve_qp)


def solve(hessian, gradient, rows, lower, upper, cap=1e6):
    inverse = np.linalg.inv(hessian)
    return jax.device_get(compiled(inverse, gradient, rows, lower, upper, cap, True))


def random_program(seed):
    """An equality, a band, two one-sided rows and a box, all of which some point meets."""
    random = np.random.default_rng(seed)
    root, rows = random.normal(size=(D, D)), random.normal(size=(M, D))
    met = rows @ random.uniform(-0.5, 0.5, D)
    lower = np.concatenate([met - [0, 0.1, INF, 0.2], -np.ones(D)])
    upper = np.concatenate([met + np.array([0, 0.1, 0.2, INF]), np.ones(D)])
    return root @ root.T + 0.1 * np.eye(D), 5 * random.normal(size=D), rows, lower, upper


def by_scipy(hessian, gradient, rows, lower, upper):
    parts = (slice(0, 1), slice(1, M))
    return scipy.optimize.minimize(
        lambda d: gradient @ d + d @ hessian @ d / 2,
        np.zeros(D),
        jac=lambda d: gradient + hessian @ d,
        method="SLSQP",
        bounds=scipy.optimize.Bounds(lower[M:], upper[M:]),
        constraints=[scipy.optimize.LinearConstraint(rows[p], lower[p], upper[p]) for p in parts],
        tol=1e-12,
    ).x


@pytest.mark.filterwarnings("ignore:Values in x were outside bounds")
@pytest.mark.parametrize("seed", range(25))
def test_the_step_is_scipys(seed):
    program = random_program(seed)
    np.testing.assert_allclose(solve(*program).step, by_scipy(*program), atol=1e-5)


@pytest.mark.parametrize("seed", range(25))
def test_multipliers_force_and_correction(seed):
    hessian, gradient, rows, lower, upper = program = random_program(seed)
    qp = solve(*program)
    np.testing.assert_allclose(qp.force, hessian @ qp.step, atol=1e-8)
    free = np.abs(qp.step) < 1 - 1e-9
    np.testing.assert_allclose((gradient + qp.force + qp.multipliers @ rows)[free], 0, atol=1e-8)
    held = qp.active != 0
    assert np.sign(qp.multipliers).tolist() == qp.active.tolist()
    limits = np.where(qp.active > 0, upper[:M], lower[:M])
    np.testing.assert_allclose((rows @ qp.step)[held], limits[held], atol=1e-12)
    np.testing.assert_allclose((rows @ qp.correction)[held][:, held], np.eye(held.sum()), atol=1e-8)


def along_first_axis(factors, lower, upper, cap=1e6):
    """Minimise |d - 1|² / 2 in a wide box, where every row is a multiple of d[0]."""
    rows, box = np.outer(factors, np.eye(D)[0]), np.full(D, 9.0)
    limits = np.concatenate([lower, -box]), np.concatenate([upper, box])
    return solve(np.eye(D), -np.ones(D), rows, *limits, cap)


def test_with_no_row_active_it_is_newtons_step():
    qp = along_first_axis([1, 1, 1, 1], [-INF] * M, [2, 3, 4, INF])
    assert qp.step.tolist() == [1] * D and not qp.multipliers.any()


def test_repeated_and_zero_rows_do_no_harm():
    qp = along_first_axis([1, 1, 2, 0], [-INF] * M, [0.25, 0.25, 0.5, -1])
    np.testing.assert_allclose(qp.step, [0.25, 1, 1, 1, 1])
    assert qp.multipliers @ [1, 1, 2, 0] == pytest.approx(0.75)


def test_contradictory_rows_give_way_at_the_cap():
    # d[0] <= -1 and d[0] >= 3. At equal prices they cancel, and the objective decides.
    qp = along_first_axis([1, 1, 0, 0], [-INF, 3, -INF, -INF], [-1, INF, INF, INF], cap=100.0)
    np.testing.assert_allclose(qp.step, np.ones(D))
    np.testing.assert_allclose(qp.multipliers, [100, -100, 0, 0])


def test_a_program_in_a_batch_is_the_program_alone():
    programs = [random_program(seed) for seed in range(6)]
    hessians, *rest = map(np.stack, zip(*programs, strict=True))
    wanted = np.arange(6) < 5
    batch = jax.vmap(compiled)(np.linalg.inv(hessians), *rest, np.full(6, 1e6), wanted)
    alone = [solve(*program).step for program in programs[:5]]
    np.testing.assert_allclose(batch.step[:5], alone, atol=1e-10)
    assert not batch.active[5].any()
