"""`minimize`: SciPy's calling convention, for plain Python functions."""

import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from cmpsowv_jax.core.result import Status
from cmpsowv_jax.core.settings import MAX_EVALS
from cmpsowv_jax.drivers.watch import Watch
from cmpsowv_jax.host.values import objective
from cmpsowv_jax.presets.config import DEFAULT, Config

from .arguments import as_args, as_callback, as_seed, one_of
from .bounds import as_search
from .constraints import as_constraints
from .evaluator import Evaluator, excused
from .polish import polished
from .results import Watched
from .search import Search
from .settings import as_config, check_unused, first_swarm, iteration_size, swarm_size
from .workers import Call, spreader

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult


def minimize(
    fun: Callable[..., Any] | None = None,
    bounds: Any = None,
    args: Any = (),
    strategy: Any = None,
    maxiter: int | None = None,
    popsize: int | None = None,
    tol: float | None = None,
    mutation: Any = None,
    recombination: float | None = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = True,
    init: Any = None,
    atol: float | None = None,
    updating: str | None = None,
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
    func: Callable[..., Any] | None = None,
    max_evals: int | None = None,
    config: Config = DEFAULT,
    progress: bool | None = None,
    max_time: float | None = None,
) -> "OptimizeResult":
    """Minimise a plain Python function, called like `scipy.optimize.differential_evolution`.

    The search runs on the CPU in float64. JAX's own settings stay as they are, also inside `fun`.
    Real variables stay slightly inside their bounds, so `math.log(x[0])` is safe on (0, 2).
    The best point is re-evaluated a few times. If that gives other values, the run goes on as with
    `Config(noisy=True)`, and the result's `noisy` says so.

    Args:
        fun: `fun(x, *args)` gives a number for a float64 array (D,); NaN where it fails.
        bounds: a `(min, max)` pair for each variable, with None or inf for no bound; a `Bounds`;
            or a table with a row for each variable. If its rows have names, `x0` and
            `integrality` are read by them.
        args: further arguments of `fun`. An array is unpacked like a tuple, if `fun` allows.
        constraints: one or a list of `NonlinearConstraint`, `LinearConstraint`, `Bounds`, or
            `{"type": "ineq" or "eq", "fun": ..., "args": ...}`, where "ineq" means >= 0.
            `fun` is also called where they fail, unless they have `keep_feasible=True`.
        integrality: for each variable, or for all, whether it is an integer.
        x0: a point (D,) to start from, or several (S, D). Integers are rounded; the rest is
            evaluated as given, also on a bound, and the answer is never worse.
        rng: a seed, a NumPy generator or a JAX key. None draws a seed from `np.random`.
        callback: `callback(intermediate_result)`, with that name, `callback(x, convergence)` or
            `callback(x)`, after each iteration. Return True or raise `StopIteration` to stop.
        vectorized: call the functions with (D, S) arrays, for results (S,) and (M, S).
        workers: a number of processes, -1 for one on each core, or a function like `map`.
        max_evals: the most points to evaluate, in place of `config.max_evals`.
        maxiter: the budget is `maxiter + 1` populations, as in SciPy, or `max_evals` if less.
        popsize: the swarm has this many particles for each variable.
        tol, atol: with either, or with `maxiter`, the run stops once further search is not paying;
            see `Config`. What is not given is as in SciPy: 0.01 and 0.
        progress, max_time: as for `solve`. Ctrl-C also carries the result so far. With `workers` or
            `vectorized`, the points that are under way at the time limit are finished.
        disp: True is `progress=True`.
        polish: False turns the local search off. With `maxiter`, True also adds a last one after
            the iterations, and `jac`. A function like SciPy's `minimize` takes the place of both.
        init: an array (S, D) is the first swarm. SciPy's names are accepted, and change nothing.
        strategy, mutation, recombination, updating: checked, and ignored. The moves are learnt.
        func, seed: other names for `fun` and `rng`.
        config: the other settings, such as `eq_tol`, `target`, `patience` and `population`.

    Returns:
        An `OptimizeResult`. `success` says that the run ended by its own rules and that `x` is
        feasible, equalities within `config.eq_tol`, with a finite `fun`.

    >>> constraint = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 1}
    >>> result = minimize(
    ...     lambda x: x @ x, [(-2, 2), (-2, 2)], constraints=constraint, rng=0, max_evals=2000
    ... )
    >>> result.success, round(result.fun, 4)
    (True, 0.5)
    """
    fun, rng = one_of(fun=fun, func=func), one_of(rng=rng, seed=seed)
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}")
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, such as Config(eq_tol=...), not {config!r}")
    bounds, constraints = _reusable(bounds), _reusable(constraints)
    space, starts = as_search(bounds, integrality, x0)
    check_unused(strategy, mutation, recombination, updating)
    if (first := first_swarm(init, bounds, integrality, starts)) is not None:
        starts = first
    size = swarm_size(space, popsize, None if first is None else len(first))
    most = max_evals or MAX_EVALS
    config = as_config(config, space, size, maxiter, max_evals, tol, atol, polish)
    stated = as_constraints(constraints, space)
    stops, watch = as_callback(callback), Watch(True if disp else progress, max_time)
    call = Call(fun, as_args(args, fun), "fun", objective)
    with spreader(workers, call) as spread:
        if vectorized and spread is not None:
            warnings.warn("workers overrides vectorized: fun gets one point a call", stacklevel=2)
        evaluate = Evaluator(call, stated, spread, vectorized and spread is None)
        each = None if maxiter is None else iteration_size(config, space)
        search = Search(as_seed(rng), space, config, starts, evaluate, each)
        evaluate.is_time_up = None if max_time is None else lambda: watch.is_time_up
        result = watch.run(watched := Watched(search, stops))
        polishes = callable(polish) or (polish and maxiter is not None and config.local_share)
        if watched.was_stopped or watch.is_time_up or not polishes:
            return result
        try:
            return polished(result, search, polish, constraints, most)
        except KeyboardInterrupt as interrupt:
            interrupt.result = watched.so_far(Status.STOPPED)  # type: ignore[attr-defined]
            raise


def differential_evolution(
    func: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    strategy: Any = "best1bin",
    maxiter: int | None = 1000,
    popsize: int = 15,
    tol: float = 0.01,
    mutation: Any = (0.5, 1),
    recombination: float = 0.7,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    disp: bool = False,
    polish: Any = True,
    init: Any = "latinhypercube",
    atol: float = 0,
    updating: str = "immediate",
    workers: Any = 1,
    constraints: Any = (),
    x0: Any = None,
    *,
    integrality: Any = None,
    vectorized: bool = False,
    seed: Any = None,
) -> "OptimizeResult":
    """`minimize` with the signature and the defaults of SciPy's function of this name.

    So it stops by `tol`, on a rugged problem sooner than `minimize` does with no setting.
    And as SciPy does not call `func` where a constraint fails, an exception there is passed over.

    Args:
        func, bounds, args, constraints, integrality, x0: the problem, as for `minimize`.
        maxiter, popsize, tol, atol, polish, init, rng, seed: the search, as for `minimize`.
        callback, disp, workers, vectorized: as for `minimize`.
        strategy, mutation, recombination, updating: checked, and ignored.

    >>> result = differential_evolution(lambda x: (x[0] - 1) ** 2 + 2, [(-5, 5)], seed=0)
    >>> result.success, round(result.fun, 6), result.nfev < 1000
    (True, 2.0, True)
    """
    bounds, constraints = _reusable(bounds), _reusable(constraints)
    given = dict(locals())
    if callable(func) and not vectorized:
        given["func"] = excused(func, as_constraints(constraints, as_search(bounds, None, x0)[0]))
        given["args"] = as_args(args, func)
    return minimize(**given)


def _reusable(given: Any) -> Any:
    """An iterator would be empty when it is read again."""
    return list(given) if isinstance(given, Iterator) else given
