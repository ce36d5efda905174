"""`minimize`: SciPy's calling convention, for plain Python functions."""

import dataclasses
import inspect
import numbers
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from cmpsowv_jax.core.config import DEFAULT, Config
from cmpsowv_jax.core.result import Status
from cmpsowv_jax.host.flat_run import Run
from cmpsowv_jax.host.values import objective
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.space.variables import as_floats

from .constraints import as_args, as_constraints, as_vector
from .evaluator import Evaluator
from .workers import Call, spreader

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_SOLVED = (Status.MAX_EVALS, Status.TARGET_REACHED, Status.STAGNATED)
_SCIPY_TOL = 0.01  # The default `tol` of `differential_evolution`, which scales `convergence`.


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    args: Any = (),
    *,
    constraints: Any = (),
    integrality: Any = None,
    x0: Any = None,
    rng: Any = None,
    callback: Callable[..., Any] | None = None,
    vectorized: bool = False,
    workers: Any = 1,
    max_evals: int | None = None,
    config: Config = DEFAULT,
) -> "OptimizeResult":
    """Minimise a plain Python function, called like `scipy.optimize.differential_evolution`.

    The search runs in float64. JAX's own setting stays as it is, also inside `fun`.

    Args:
        fun: `fun(x, *args)` gives a number for a float64 array (D,); NaN where it fails.
        bounds: a finite `(min, max)` pair for each variable, or a `Bounds`.
        args: further arguments of `fun`.
        constraints: one or a list of `NonlinearConstraint`, `LinearConstraint`, `Bounds`, or
            `{"type": "ineq" or "eq", "fun": ..., "args": ...}`, where "ineq" means >= 0.
            `fun` is also called where they fail, unless they have `keep_feasible=True`.
        integrality: for each variable, or for all, whether it is an integer.
        x0: a point (D,) to start from, or several (S, D). The answer is never worse.
        rng: a seed, a NumPy generator or a JAX key. None gives a new run each time.
        callback: `callback(intermediate_result)`, with that name, `callback(x, convergence)` or
            `callback(x)`, after each generation. Return True or raise `StopIteration` to stop.
        vectorized: call the functions with (D, S) arrays, for results (S,) and (M, S).
        workers: a number of processes, -1 for one on each core, or a function like `map`.
        max_evals: the most points to evaluate, in place of `config.max_evals`.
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
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}")
    if not isinstance(config, Config):
        raise TypeError(f"config must be a Config, such as Config(eq_tol=...), not {config!r}")
    if max_evals is not None:
        config = dataclasses.replace(config, max_evals=max_evals)
    starts = None if x0 is None else np.atleast_1d(as_floats(x0, "x0"))
    space = as_vector(bounds, integrality, starts)
    stated = as_constraints(constraints, *space.shape)
    stops = _as_callback(callback)
    call = Call(fun, as_args(args), "fun", objective)
    with spreader(workers, call) as spread:
        if vectorized and spread is not None:
            warnings.warn("workers overrides vectorized: fun gets one point a call", stacklevel=2)
        evaluate = Evaluator(call, stated, spread, vectorized and spread is None)
        with x64(True):
            run = Run.start(_as_key(rng), space, config, starts)
        while not run.done:
            before = run.generations
            run.tell(*evaluate(run.points))
            if stops and run.generations > before and stops(_progress(run, evaluate)):
                break
    result = _result(run, evaluate)
    if not run.done:
        result.message = "The callback asked to stop."
    return result


def _as_key(rng: Any) -> Any:
    """A seed or key makes the run of `solve`; NumPy's other sources are asked for a seed."""
    if isinstance(rng, jax.Array):
        return rng
    if isinstance(rng, numbers.Integral) and 0 <= int(rng) < 2**63:
        return int(rng)
    if isinstance(rng, np.random.RandomState):  # `default_rng` takes one from NumPy 2.2 on.
        return int(rng.randint(2**63, dtype=np.int64))
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        raise TypeError(
            f"rng must be a whole number >= 0, a NumPy generator, a JAX key or None, not {rng!r}"
        ) from None


def _as_callback(callback: Any) -> Callable[["OptimizeResult"], bool] | None:
    """Any of SciPy's forms, as a function of the result that says whether to stop."""
    if callback is None:
        return None
    if not callable(callback):
        raise TypeError(f"callback must be a function, not {callback!r}")
    by_name, count = _callback_form(callback)

    def stops(result: "OptimizeResult") -> bool:
        try:
            if by_name:
                return bool(callback(intermediate_result=result))
            return bool(callback(*(result.x, result.convergence)[:count]))
        except StopIteration:
            return True

    return stops


def _callback_form(callback: Callable[..., Any]) -> tuple[bool, int]:
    """Whether it takes `intermediate_result`, and else how many of `x` and `convergence`."""
    try:
        signature = inspect.signature(callback)
    except ValueError:  # Some built-in functions have none.
        return False, 1
    if set(signature.parameters) == {"intermediate_result"}:
        return True, 0
    for count in (2, 1):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return False, count
    raise TypeError(
        f"callback must take (intermediate_result), (x, convergence) or (x), not {signature}"
    )


def _progress(run: Run, evaluate: Evaluator) -> "OptimizeResult":
    """The result so far, with SciPy's measure of how alike the population's values are."""
    result = _result(run, evaluate)
    energies, tiny = result.population_energies, np.finfo(float).eps
    with np.errstate(all="ignore"):
        spread = energies.std() / (abs(energies.mean()) + tiny)
    result.convergence = float(_SCIPY_TOL / (spread + tiny)) if np.isfinite(spread) else 0.0
    return result


def _result(run: Run, evaluate: Evaluator) -> "OptimizeResult":
    from scipy.optimize import OptimizeResult

    state = run.state
    best, swarm, history = jax.device_get((state.global_best, state.personal_best, state.history))
    status = Status(int(np.asarray(state.status)))
    violations = evaluate.violations(best.constraints)
    worst = float(np.concatenate([[0.0], *violations]).max())
    result = OptimizeResult(
        x=np.array(best.numbers),
        fun=float(evaluate.reported(best.fun)) if np.isfinite(best.fun) else np.nan,
        success=status in _SOLVED,
        feasible=bool(best.violation <= 0),
        message=_message(status, worst),
        nfev=int(np.asarray(state.n_evals)),
        nit=run.generations,
        population=run.swarm(),
        population_energies=np.where(swarm.violation <= 0, swarm.fun, np.inf),
        constr=violations,
        constr_violation=worst,
        maxcv=worst,
    )
    if history is not None:
        result.history = history._replace(fun=evaluate.reported(history.fun))
    return result


def _message(status: Status, worst: float) -> str:
    """`Status.message`, where its advice holds for `minimize` too."""
    if status == Status.INFEASIBLE:
        return (
            f"Found no feasible point; x is the least violating one, with MAXCV = {worst:.6g}. "
            "See in `constr` which constraints fail, check that they can all hold, or raise "
            "max_evals."
        )
    if status == Status.NON_FINITE:
        return (
            "fun or a constraint was NaN or infinite at every point tried. "
            "Check them at one point, narrow the bounds, or give a good x0."
        )
    return status.message
