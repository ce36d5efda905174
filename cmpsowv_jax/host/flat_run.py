"""Ask and tell on flat arrays: what `AskTell` and `minimize` share."""

import math
import warnings
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from cmpsowv_jax.core.result import Result
from cmpsowv_jax.drivers.paused.interpreter import Pause
from cmpsowv_jax.drivers.paused.run import PausedRun
from cmpsowv_jax.engine import resume_checks
from cmpsowv_jax.engine.preparation import check_size, refuse_a_resource, resolve_config
from cmpsowv_jax.jax_support.precision import tolerance_warning, x64
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.presets import preset_of
from cmpsowv_jax.presets.config import Config, uses
from cmpsowv_jax.problem.signature import Signature
from cmpsowv_jax.space.box import flat_limits
from cmpsowv_jax.space.precision import check_bounds

from .repeats import Repeats, Seen, size_of
from .values import Values


class AskTellState(NamedTuple):
    """All that `AskTell.resume` needs beside the space and the config. `save` stores it.

    `signature` is None until the first values show it. `space` and `config` are descriptions, kept
    to refuse others; `asked` is kept to refuse values that are told twice. `seen` is None unless
    the space is finite, and `trials` unless results may come in any order.
    """

    pause: Pause
    signature: Signature | None
    space: dict[str, str]
    config: dict[str, Any]
    asked: bool
    seen: Seen | None = None
    trials: Any = None


class Now(NamedTuple):
    """A snapshot of a run between two calls. `repeats` counts the cache hits."""

    paused: Any
    asked: bool = False
    repeats: int = 0
    trials: Any = None


class Run:
    """One run on the CPU, which keeps the precision that JAX had when it was made.

    `_now` is all that changes. It is replaced whole, so an interrupt cannot leave it half done.
    """

    _DRIVER: type[PausedRun] = PausedRun
    _now: Now
    _began: tuple[dict[str, str], dict[str, Any]]

    def __init__(self, space: Any, config: Config, n_starts: int = 0) -> None:
        if is_traced(space, config):
            raise TypeError("ask and tell run on the host; under jit or vmap, use solve")
        check_bounds(space)
        self.resolved, searched = resolve_config(config, space, n_starts), self._searched(space)
        if config.derivatives is True:
            raise ValueError(
                "derivatives=True needs a function that JAX can trace, and solve; "
                "leave it out, and derivatives come from differences"
            )
        self.dtype = jax.dtypes.canonicalize_dtype(float)
        self._starts: np.ndarray | None = None
        self._first_swarm: Any = None
        self._size = size_of(searched)
        self._repeats: Repeats | None = None

    @staticmethod
    def _searched(space: Any) -> Any:
        """The space as the solver sees it."""
        refuse_a_resource(space)
        return space

    @classmethod
    def start(cls, key: Any, space: Any, config: Config, starts: np.ndarray | None) -> Self:
        """A new run. `starts` are the numbers (S, D) of x0."""
        run = cls(space, config, 0 if starts is None else len(starts))
        paused = cls._DRIVER.start(key, cls._searched(space), run.resolved, starts)
        run._now, run._starts = Now(paused), starts
        run._began = resume_checks.of_space(space), run._settings()
        # An optimum counts only after local searches, which go on when all points are seen.
        goes_on = preset_of(config).point_set and not flat_limits(space).discrete.all()
        if run._size < math.inf and not config.noisy and not goes_on:
            marks = run.resolved.history_marks if config.history else None
            run._repeats = Repeats(run._size, int(run.resolved.budget), marks)
        return run

    @classmethod
    def resume(cls, saved: AskTellState, space: Any, config: Config) -> Self:
        if isinstance(config, Config):
            # Sizes left open would follow the budget, which may have changed.
            names = [name for name in ("population", "subswarms") if uses(config.preset, name)]
            sizes = {name: getattr(config, name) or saved.config[name] for name in names}
            config = replace(config, **sizes)
        run = cls(space, config)
        run._check_fit(saved, space)
        if saved.seen:
            run._repeats = Repeats.restored(run._size, int(run.resolved.budget), saved.seen)
        run._began = saved.space, saved.config
        paused = cls._DRIVER.restored(
            saved.pause, saved.signature, cls._searched(space), run.resolved
        )
        run._restore(saved, Now(paused, saved.asked, saved.seen.repeats if saved.seen else 0))
        return run

    def carried_over(self, space: Any, config: Config) -> "Run":
        """The run of the next period; this same run if it was told nothing."""
        if self._signature is None:
            return self
        key, starts = self._now.paused.next_period()
        sized = replace(config, population=self.resolved.config.population)
        with x64(bool(self.dtype == np.float64)):
            return self.start(key, space, sized, starts[: self.resolved.budget])

    def _settings(self) -> dict[str, Any]:
        return resume_checks.of_config(self.resolved.config) | {"derivatives": False}

    def _restore(self, saved: AskTellState, now: Now) -> None:
        self._now = now
        if saved.signature and self.done:
            self._advance(now, np.zeros((0, sum(saved.signature.widths))))
        promised = self.n_evals + len(self.points)
        if not self.done and promised > self.resolved.budget:
            raise self._over_budget(promised)

    def _over_budget(self, promised: int) -> ValueError:
        return ValueError(
            f"max_evals is {self.resolved.budget}, but this run has asked for {promised} "
            "evaluations already"
        )

    def _check_fit(self, saved: AskTellState, space: Any) -> None:
        dtype = saved.pause.state.personal_best.fun.dtype
        if dtype != self.dtype:
            raise ValueError(f"state is {dtype}, but JAX is set to {self.dtype} (jax_enable_x64)")
        change = resume_checks.problem_change(saved.space, resume_checks.of_space(space))
        if change := change or resume_checks.config_change(saved.config, self._settings()):
            raise ValueError(f"this run {change}")

    @property
    def saved(self) -> AskTellState:
        paused, asked, repeats, trials = self._now
        width = sum(paused.signature.widths) if paused.signature else 1
        seen = self._repeats.stored(paused.pending, width, repeats) if self._repeats else None
        return AskTellState(paused.pause, paused.signature, *self._began, asked, seen, trials)

    @property
    def state(self) -> Any:
        """The `State` in NumPy arrays, and without its key and its memory."""
        state = self._now.paused.state
        return self._repeats.as_the_user_sees(state, self._now.repeats) if self._repeats else state

    @property
    def _signature(self) -> Signature | None:
        return self._now.paused.signature

    @property
    def asked(self) -> bool:
        """Whether `points` were handed out."""
        return self._now.asked

    @asked.setter
    def asked(self, asked: bool) -> None:
        self._now = self._now._replace(asked=asked)

    @property
    def done(self) -> bool:
        return not self._now.paused.is_waiting

    @property
    def n_evals(self) -> int:
        return self._now.paused.n_evals - self._now.repeats

    @property
    def noise(self) -> float:
        """The machine epsilon of the values told."""
        return self._signature.noise if self._signature else 0.0

    def charge(self, count: int) -> None:
        """Charge evaluations made outside the run. The budget must have room beside `points`."""
        self._now = self._now._replace(paused=self._now.paused.charged(count))

    @property
    def generations(self) -> int:
        """The number of complete generations."""
        return max(self._now.paused.n_steps - (not self.done), 0)

    @property
    def points(self) -> np.ndarray:
        """The numbers (M, D) that wait for their values; none if the run is done."""
        pending = self._now.paused.pending
        return self._repeats.unseen(pending, {}) if self._repeats else pending

    def swarm(self) -> np.ndarray:
        """The numbers (N, D) of the particles' best points."""
        swarm = self.state.personal_best
        points = self._now.paused.numbers_at(swarm.position)
        if self._starts is not None and self._first_swarm is not None:
            # Positions do not show that x0 was evaluated as given, without the bound margin.
            now, first = (_particles(side) for side in (swarm, self._first_swarm))
            for start, particle in zip(self._starts, first, strict=False):
                points[(now == particle).all(axis=1)] = start
        return points

    def summary(self) -> Result | Any:
        """The result so far in NumPy arrays, with the numbers (D,) of each point as its `x`."""
        return self._now.paused.summary(self.state)

    @property
    def widths(self) -> tuple[int, int, int] | None:
        """The widths of f, g and h, once an evaluation has succeeded: a failure may hide them."""
        return self._signature.widths if self._signature and self._now.paused.has_a_value else None

    def tell(self, fun: Values, ineq: Values, eq: Values) -> None:
        """Take the values at `points`, a row for each. They must agree with `widths`."""
        is_first = self._signature is None
        paused = self._now.paused.with_signature(self._signature_of(fun, ineq, eq))
        self._advance(
            self._now._replace(paused=paused), np.hstack([fun.array, ineq.array, eq.array])
        )
        if is_first:
            self._first_swarm = self.state.personal_best

    def _signature_of(self, fun: Values, ineq: Values, eq: Values) -> Signature:
        known = self._signature
        least = known.noise if known else float(np.finfo(self.dtype).eps)
        noise = max(least, fun.noise, ineq.noise, eq.noise)
        count, n_ineq, n_eq = (part.array.shape[1] for part in (fun, ineq, eq))
        signature = Signature(n_ineq, n_eq, noise, None, n_objectives=count)
        check_size(self.resolved, signature)
        is_new = known is None or known.widths != signature.widths
        warning = is_new and tolerance_warning(self.resolved.config.eq_tol, self.dtype)
        if warning and signature.n_eq:
            warnings.warn(warning, stacklevel=4)
        return signature

    def _advance(self, now: Now, values: np.ndarray) -> None:
        """Take the values at `points`, and run until there are new points or the run is done."""
        memory, (paused, _, repeats, _) = self._repeats, now
        if memory is None:
            self._now = now._replace(paused=paused.told(values), asked=False)
            return
        latest, n_told = memory.paired(self.points, values), len(values)
        while True:
            pending = paused.pending
            before, repeats, n_told = repeats, repeats + len(pending) - n_told, 0
            paused = memory.with_room(paused, before, repeats, len(latest))
            paused = paused.told(memory.values(pending, latest, values.shape[1]))
            if not paused.is_waiting or len(memory.unseen(paused.pending, latest)):
                break
        self._now = now._replace(paused=paused, asked=False, repeats=repeats)
        memory.remember(latest)


def _particles(swarm: Any) -> np.ndarray:
    """Each particle's position and objective, (N, D + 1)."""
    return np.column_stack([swarm.position, swarm.fun])
