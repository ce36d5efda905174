"""The quadratic program against SciPy, and against its own optimality conditions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

from cmpsowv_jax.operators.local.quadratic_program import solve_qp

D, M = 5, 4
INF = np.inf
compiled = jax.jit(solve_qp)


def factor_of(hessian):
    return np.linalg.cholesky(np.linalg.inv(hessian))


def solve(hessian, gradient, rows, lower, upper, cap=1e6, guess=None):
    guess = np.zeros(len(lower)) if guess is None else guess
    return jax.device_get(
        compiled(factor_of(hessian), gradient, rows, lower, upper, cap, True, guess)
    )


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


def assert_optimal(qp, hessian, gradient, rows, lower, upper):
    """The conditions of Karush, Kuhn and Tucker, which suffice for a convex program."""
    m, values = len(rows), np.concatenate([rows @ qp.step, qp.step])
    assert (values >= lower - 1e-10).all() and (values <= upper + 1e-10).all()
    held = qp.sides != 0
    np.testing.assert_allclose(values[held], np.where(qp.sides > 0, upper, lower)[held], atol=1e-12)
    assert np.sign(qp.multipliers).tolist() == qp.sides[:m].tolist()
    on_bounds = -(gradient + hessian @ qp.step + qp.multipliers @ rows)
    np.testing.assert_allclose(on_bounds, qp.sides[m:] * abs(on_bounds), atol=1e-7)


@pytest.mark.parametrize("seed", range(25))
def test_the_multipliers_and_the_factorisation_fit_the_step(seed):
    hessian, _, rows, *_ = program = random_program(seed)
    qp, factor = solve(*program), factor_of(hessian)
    assert_optimal(qp, *program)
    np.testing.assert_allclose(factor @ qp.image, qp.step, atol=1e-12)
    asked, held = np.arange(1.0, M + D + 1), qp.sides != 0
    move = factor @ qp.active.least_step(qp.active.in_slots(jnp.asarray(asked * qp.scales)))
    np.testing.assert_allclose(np.concatenate([rows @ move, move])[held], asked[held], atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_large_program_is_solved_from_any_guess(seed):
    """Ten narrow bands and 290 inequalities in 40 variables. The last row repeats the first."""
    random = np.random.default_rng(seed)
    root, rows = random.normal(size=(40, 40)), random.normal(size=(300, 40))
    rows[-1] = rows[0]
    lower = np.concatenate([np.full(10, -1e-4), np.full(290, -INF), -np.ones(40) / 9])
    upper = np.concatenate([np.full(10, 1e-4), random.uniform(0.1, 2, 290), np.ones(40) / 9])
    program = root @ root.T / 40 + 0.1 * np.eye(40), random.normal(size=40), rows, lower, upper
    cold = solve(*program)
    wrong = (random.random(340) < 0.08).astype(float)
    dependent = np.isin(np.arange(340), [0, 299]).astype(float)
    for guess in (None, cold.sides, wrong, dependent, np.ones(340)):
        assert_optimal(solve(*program, guess=guess), *program)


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
    batch = jax.vmap(compiled)(
        factor_of(hessians), *rest, np.full(6, 1e6), wanted, np.zeros((6, M + D))
    )
    alone = [solve(*program).step for program in programs[:5]]
    np.testing.assert_allclose(batch.step[:5], alone, atol=1e-10)
    assert not batch.sides[5].any()
