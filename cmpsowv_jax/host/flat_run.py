"""Ask and tell on flat arrays: what `AskTell` and `minimize` share."""

import contextlib
import copy
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.core import resume_checks
from cmpsowv_jax.core.config import Config
from cmpsowv_jax.core.result import Result
from cmpsowv_jax.core.run_constants import ResolvedConfig
from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import global_best, interpreter
from cmpsowv_jax.engine.interpreter import NO_PHASE, Pause
from cmpsowv_jax.engine.preparation import resolve_config
from cmpsowv_jax.jax_support.draws import as_key
from cmpsowv_jax.jax_support.host_device import on_host, to_host
from cmpsowv_jax.jax_support.precision import tolerance_warning, x64
from cmpsowv_jax.jax_support.pytree import assign, is_traced
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.box import flat_limits, make_box
from cmpsowv_jax.space.points import starting_points
from cmpsowv_jax.space.precision import check_bounds
from cmpsowv_jax.space.vector import Vector

from .values import Values


class AskTellState(NamedTuple):
    """All that `AskTell.resume` needs beside the space and the config. `save` stores it.

    `signature` is None until the first values show it. `space` and `config` are descriptions, kept
    to refuse others; `asked` is kept to refuse values that are told twice.
    """

    pause: Pause
    signature: Signature | None
    space: dict[str, str]
    config: dict[str, Any]
    asked: bool


class Run:
    """One run on the CPU, which keeps the precision that JAX had when it was made.

    `saved` is all that changes. It is replaced whole, so an interrupt cannot leave it half done.
    """

    saved: AskTellState

    def __init__(self, space: Any, config: Config, n_starts: int = 0) -> None:
        if is_traced(space, config):
            raise TypeError("ask and tell run on the host; under jit or vmap, use solve")
        check_bounds(space)
        self.resolved = _for_host(resolve_config(config, space, n_starts))
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self.x64 = bool(self.dtype == np.float64)
        self._fixed: tuple[Vector, ResolvedConfig]
        with self._computing():
            self._fixed = jax.device_put((Vector.of(*flat_limits(space)), self.resolved))
        self._starts: np.ndarray | None = None
        self._first_swarm: Any = None

    @contextlib.contextmanager
    def _computing(self) -> Iterator[None]:
        """The run's precision and device. The user's functions are never called within."""
        with x64(self.x64), on_host():
            yield

    @classmethod
    def start(cls, key: Any, space: Any, config: Config, x0: Any) -> "Run":
        starts = None if x0 is None else starting_points(space, x0)
        run = cls(space, config, 0 if starts is None else len(starts))
        key, run._starts = to_host(key), starts
        with run._computing():
            pause = interpreter.begin(as_key(key), *run._fixed, starts)
        began = resume_checks.of_space(space), resume_checks.of_config(run.resolved.config)
        run.saved = AskTellState(pause, None, *began, asked=False)
        return run

    @classmethod
    def resume(cls, saved: AskTellState, space: Any, config: Config) -> "Run":
        if isinstance(config, Config):
            # Sizes left open would follow the budget, which may have changed.
            sizes = {n: getattr(config, n) or saved.config[n] for n in ("population", "subswarms")}
            config = replace(config, **sizes)
        run = cls(space, config)
        run.saved = saved
        run._check_fit(space)
        run.saved = saved = saved._replace(pause=to_host(saved.pause))
        if run.done and saved.signature is not None:
            blank = np.zeros((0, 1 + saved.signature.n_ineq + saved.signature.n_eq))
            run._advance(saved.pause, blank, saved.signature)
        promised = int(run.state.n_evals) + len(run.points)
        if not run.done and promised > run.resolved.budget:
            raise ValueError(
                f"max_evals is {run.resolved.budget}, but this run has asked for {promised} "
                "evaluations already"
            )
        return run

    def _check_fit(self, space: Any) -> None:
        dtype = self.state.personal_best.fun.dtype
        if dtype != self.dtype:
            raise ValueError(f"state is {dtype}, but JAX is set to {self.dtype} (jax_enable_x64)")
        change = resume_checks.problem_change(self.saved.space, resume_checks.of_space(space))
        given = resume_checks.of_config(self.resolved.config)
        if change := change or resume_checks.config_change(self.saved.config, given):
            raise ValueError(f"this run {change}")

    @property
    def state(self) -> State:
        return self.saved.pause.state

    @property
    def done(self) -> bool:
        return _integer(self.saved.pause.phase) == NO_PHASE

    @property
    def generations(self) -> int:
        """How many are complete."""
        return max(_integer(self.state.n_steps) - (not self.done), 0)

    @property
    def points(self) -> np.ndarray:
        """The numbers (M, D) that wait for their values; none if the run is done."""
        pause = self.saved.pause
        phase = _integer(pause.phase)
        asked = pause.requests[phase]
        return np.asarray(asked.numbers)[: 0 if phase == NO_PHASE else _integer(asked.count)]

    def swarm(self) -> np.ndarray:
        """The numbers (N, D) of the particles' best points."""
        swarm = self.state.personal_best
        with self._computing():
            points = np.array(_numbers(self._fixed[0], swarm.position))
        if self._starts is not None and self._first_swarm is not None:
            # Positions do not show that x0 was evaluated as given, and not a hair off a bound.
            now, first = (_particles(side) for side in (swarm, self._first_swarm))
            for start, particle in zip(self._starts, first, strict=False):
                points[(now == particle).all(axis=1)] = start
        return points

    def summary(self) -> Result:
        """The result so far in NumPy arrays, with the numbers (D,) as its `x`."""
        n_ineq = self.saved.signature.n_ineq if self.saved.signature else 0
        with self._computing():
            return jax.tree.map(np.array, global_best.summarize(self.state, self._fixed[0], n_ineq))

    @property
    def widths(self) -> tuple[int, int] | None:
        """G and H, once an evaluation has worked: one that fails need not show them."""
        signature = self.saved.signature
        if signature is None or np.isinf(np.asarray(self.state.global_best.violation)):
            return None
        return signature.n_ineq, signature.n_eq

    def tell(self, fun: Values, ineq: Values, eq: Values) -> None:
        """Take the values (M, 1), (M, G) and (M, H) at `points`; they agree with `widths`."""
        pause, known = self.saved.pause, self.saved.signature
        least = known.noise if known else float(np.finfo(self.dtype).eps)
        noise = max(least, fun.noise, ineq.noise, eq.noise)
        signature = Signature(ineq.array.shape[1], eq.array.shape[1], noise, None)
        if known is None or known._replace(noise=noise) != signature:
            warning = tolerance_warning(self.resolved.config.eq_tol, self.dtype)
            if warning and signature.n_eq:
                warnings.warn(warning, stacklevel=3)
            with self._computing():
                if known is not None:
                    pause = interpreter.begin_again(self.state, *self._fixed, self.points)
                pause = interpreter.sized(pause, *self._fixed, signature)
        self._advance(pause, np.concatenate([fun.array, ineq.array, eq.array], axis=1), signature)
        if known is None:
            self._first_swarm = self.state.personal_best

    def _advance(self, pause: Pause, values: np.ndarray, signature: Signature) -> None:
        rows = max(asked.numbers.shape[0] for asked in pause.requests)
        padded = np.zeros((rows, values.shape[1]), self.dtype)
        with np.errstate(over="ignore"):  # Too large for float32 is infinite, as it is in `solve`.
            padded[: len(values)] = values
        with self._computing():
            pause = interpreter.advance(pause, padded, *self._fixed, signature)
        self.saved = self.saved._replace(pause=pause, signature=signature, asked=False)


def _for_host(resolved: ResolvedConfig) -> ResolvedConfig:
    """Drop the switches that mean nothing here, so that they cause no compilation."""
    if resolved.config.derivatives is True:
        raise ValueError(
            "derivatives=True needs a function that JAX can trace, and solve; "
            "leave it out, and derivatives come from differences"
        )
    config = copy.copy(resolved.config)
    assign(config, derivatives=False, batch_size=None)
    return replace(resolved, config=config)


def _integer(scalar: Any) -> int:
    """Several times faster than `int` of a JAX array."""
    return int(np.asarray(scalar))


def _particles(swarm: Any) -> np.ndarray:
    """Each particle's position and objective, (N, D + 1)."""
    return np.column_stack([np.asarray(swarm.position), np.asarray(swarm.fun)])


@jax.jit
def _numbers(space: Vector, positions: jax.Array) -> jax.Array:
    return make_box(space).opened().numbers(positions)
