"""One run, from its first swarm to its answer."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.drivers import batches, choose, chunks
from cmpsowv_jax.drivers.fused import Job, Prepared
from cmpsowv_jax.drivers.paused import separate
from cmpsowv_jax.drivers.watch import Watch
from cmpsowv_jax.engine.preparation import Wanted
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.jax_support.rows import is_mapped
from cmpsowv_jax.presets.config import DEFAULT, Config, refuse_several
from cmpsowv_jax.problem.capture import CapturedProblem
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.problem.foreign import with_its_own_errors
from cmpsowv_jax.problem.sharding import on_any_mesh

from .common import prepare, with_derivatives
from .tuning import Tuner


def solve(
    key: Any,
    problem: Problem,
    config: Config = DEFAULT,
    *,
    x0: Any = None,
    progress: bool | None = None,
    max_time: float | None = None,
    callback: Callable[[Any], Any] | None = None,
) -> Result:
    """Minimise a problem. It is pure and compiled, and works under `jit` and `vmap`.

    Args:
        key: a `jax.random` key, or an integer seed.
        problem: what to minimise.
        config: the algorithm, its budget and its stopping rules.
        x0: a point to start from, or several along a leading axis. They join the first swarm,
            and the answer is never worse than the best of them.
        progress: whether to show a bar. By default one appears after two seconds, in a terminal or
            a notebook.
        max_time: stop after so many seconds, compiling apart, with `Status.TIME_LIMIT`.
        callback: gets the `Result` so far: at first often, then about ten times a second, and at
            the end. A true return ends the run, with `Status.STOPPED`. It and `max_time` are for a
            plain call, outside `jit` and `vmap`.

    Returns:
        The best feasible point, or else the least violating one: check `result.feasible`.

    Raises:
        KeyboardInterrupt: at Ctrl-C. Its `result` is the best so far, or None if there is none yet.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)], ineq=lambda x: 1 - x[0] - x[1])
    >>> result = solve(0, problem, Config(max_evals=2000))
    >>> bool(result.feasible), round(float(result.fun), 4)
    (True, 0.5)
    """
    refuse_several(config, "solve")
    return one_run(key, problem, config, x0, "one", Watch(progress, max_time, callback))


@with_its_own_errors
def one_run(
    key: Any, problem: Problem, config: Config, x0: Any, wanted: Wanted, watch: Watch
) -> Any:
    if tuner := Tuner.if_possible(key, problem, config, x0, wanted):
        return watch.run(tuner.start(key, x0))
    prepared, key = prepare(problem, config, x0, wanted), as_key(key)
    if choose.for_one_run(key, prepared) is choose.Driver.PAUSED:
        return watch.run(separate.Programs(prepared).begin(key, with_result=True))
    if choose.has_a_host_loop(key, prepared):
        return watch.run(chunks.one_run(key, prepared))
    watch.refuse()
    how = is_mapped((key, prepared)), is_traced(key, prepared) or choose.is_under_jit()
    return _traced(how, key, *prepared)


@partial(jax.jit, static_argnums=0)
def _traced(how: tuple[bool, bool], key: jax.Array, *prepared: Any) -> Any:
    @on_any_mesh
    def run(key: jax.Array, problem: CapturedProblem, *rest: Any) -> Any:
        found = batches.answer(Job(key, (), Prepared(problem, *rest)), *how)
        return with_derivatives(found, problem)

    return run(key, *prepared)
