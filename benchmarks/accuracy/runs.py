"""Batches of runs, made in a process for each core and kept on disk, so a stopped job goes on."""

import contextlib
import hashlib
import multiprocessing
import sys
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm
import cmpsowv_problems as problems
from cmpsowv_jax.core.run_constants import RunConstants
from cmpsowv_jax.jax_support.draws import Draws
from cmpsowv_jax.jax_support.precision import x64
from cmpsowv_jax.operators.local import line_search
from cmpsowv_jax.presets.adaptive import annealer, gaussian_swarm, generation, multistart
from cmpsowv_jax.presets.shared import sqp_search
from cmpsowv_jax.system.cores import usable_cores

from ..trips import as_on_a_gpu
from . import cec2020_score, generated, models, scipy_peers

_PRESETS = {"adaptive": cm.Config, "paper": cm.Config.paper, "cpsowv": cm.Config.cpsowv}
# Unlike None, a target that no run reaches shares its program with those that runs do reach.
_NEVER = -1e300


def _per_coordinate(run: RunConstants, key: jax.Array, phase: int) -> Draws:
    """Where the paper's preset draws once for a particle, draw for each coordinate."""
    draws = Draws(key, phase, hashed=True)
    uniform = draws.uniform

    def widened(*shape: int, **options: Any) -> jax.Array:
        return uniform(*(shape[0], run.dim) if shape[1:] == (1,) else shape, **options)

    draws.uniform = widened
    return draws


# The parts that no setting turns off, each with a `with` block that does.
_WITHOUT = {
    "weights": partial(
        mock.patch.object, generation, "constraint_weights", lambda rows, _: jnp.ones(rows.shape[1])
    ),
    "holding": partial(mock.patch.object, line_search, "hit_wall", lambda *_: False),
    "bound margin": partial(
        mock.patch.object, sqp_search, "just_inside", lambda position, _: position
    ),
    "Gaussian sub-swarm": partial(mock.patch.object, gaussian_swarm, "applies", lambda _: False),
    "takeover": partial(mock.patch.object, generation, "takeover_chance", lambda *_: 0),
    "cutoff": partial(mock.patch.object, annealer, "_CUTOFF", 1.0),
    "polishing": partial(mock.patch.object, multistart, "needs_polish", lambda *_: False),
    "one draw a particle": partial(mock.patch.object, RunConstants, "draws", _per_coordinate),
    "float64": partial(x64, False),
    "the CPU's branches": as_on_a_gpu,
}


class Case(NamedTuple):
    """Runs of one problem. They stop at success if `stop`, which changes no success rate.

    `problem` names one of the collection, a text model or a generated family, and `preset` one of
    ours or a SciPy peer. With no `max_evals` a run has no target either, and stops by itself.
    """

    problem: str
    max_evals: int | None
    dim: int | None = None
    preset: str = "adaptive"
    settings: tuple[tuple[str, Any], ...] = ()
    moved: bool = False
    without: str | None = None
    stop: bool = True
    most_runs: int | None = None

    @property
    def target(self) -> float:
        """Within 1e-4 of the best known value; relative to it for CEC 2020, and for an engineering
        design 1e-6 relative."""
        if model := models.named(self.problem):
            return model.target
        if family := generated.FAMILIES.get(self.problem):
            return 1 + family.tolerance
        about = problems.describe(self.problem, self.dim)
        if about.best_known is None:
            return _NEVER
        tolerance = 1e-6 * abs(about.best_known) if about.suite == "engineering" else 1e-4
        if about.suite == "cec2020":
            tolerance = 1e-4 * abs(about.best_known) + 1e-8
        if self.without == "float64":  # Staying feasible in spite of rounding costs that much.
            tolerance = max(tolerance, 2e-5 * abs(about.best_known))
        return about.best_known + tolerance


class Runs(NamedTuple):
    fun: np.ndarray
    violation: np.ndarray
    n_evals: np.ndarray
    feasible: np.ndarray
    success: np.ndarray


def _in_other_units(y: jax.Array, args: tuple[cm.Problem, jax.Array, jax.Array]) -> Any:
    problem, shift, scale = args
    return problem.evaluate(jnp.clip((y - shift) / scale, problem.space.lower, problem.space.upper))


def _problem(case: Case, seed: int) -> cm.Problem:
    """CEC 2006 always takes the change of units, if only the identity, to compile once."""
    if model := models.named(case.problem):
        return model.problem()
    problem = problems.get(case.problem, case.dim)
    if problems.describe(case.problem, case.dim).suite != "cec2006" or case.without == "float64":
        return problem
    lower, upper = problem.space.lower, problem.space.upper
    shift, scale = np.zeros(problem.dim), np.ones(problem.dim)
    if case.moved:
        rng = np.random.default_rng([seed, *case.problem.encode()])
        scale = 10 ** rng.uniform(-3, 3, problem.dim)
        shift = rng.uniform(-10, 10, problem.dim) * (upper - lower) * scale
    space = cm.Real(lower * scale + shift, upper * scale + shift)
    return cm.Problem.from_function(_in_other_units, space, (problem, shift, scale))


def _by_us(case: Case, seed: int, runs: int) -> Any:
    if family := generated.FAMILIES.get(case.problem):
        return generated.runs(family, seed, runs)
    target = case.max_evals and (case.target if case.stop else _NEVER)
    settings = {"max_evals": case.max_evals, "target": target, **dict(case.settings)}
    patch: Any = contextlib.nullcontext()
    if case.without:
        jax.clear_caches()
        patch = _WITHOUT[case.without]()
    with patch:
        config, problem = _PRESETS[case.preset](**settings), _problem(case, seed)
        result = cm.solve_many(seed, problem, config, runs, progress=False)
    if case.problem in problems.suite("cec2020"):
        return [result.fun, cec2020_score.violation(result.ineq, result.eq), result.n_evals]
    return [result.fun, result.violation, result.n_evals]


def _by_peer(case: Case, seed: int, runs: int) -> Any:
    model, generators = models.named(case.problem), np.random.default_rng(seed).spawn(runs)
    return np.transpose(
        [scipy_peers.run(case.preset, model, case.max_evals, g) for g in generators]
    )


class Store(NamedTuple):
    """The results of `runs` runs from `seed`, a file for each case in `folder`."""

    folder: Path
    runs: int
    seed: int

    def path(self, case: Case) -> Path:
        digest = hashlib.sha256(repr((case, self.runs, self.seed)).encode()).hexdigest()
        return self.folder / f"{case.problem}-{digest[:16]}.npy"

    def __call__(self, case: Case) -> Runs:
        fun, violation, n_evals = np.load(self.path(case))
        feasible = violation <= 0
        return Runs(fun, violation, n_evals, feasible, feasible & (fun <= case.target))

    def fill(self, cases: Iterable[Case]) -> None:
        """Make what is missing. One process takes all cases of a problem, to share programs."""
        self.folder.mkdir(parents=True, exist_ok=True)
        groups: dict[Any, list[Case]] = {}
        for case in dict.fromkeys(cases):
            if not self.path(case).exists():
                groups.setdefault((case.problem, case.dim), []).append(case)
        with ProcessPoolExecutor(usable_cores(), multiprocessing.get_context("spawn")) as pool:
            jobs = {pool.submit(self._run, group): name for name, group in groups.items()}
            for count, job in enumerate(as_completed(jobs), 1):
                job.result()
                print(f"{count} of {len(jobs)}: {jobs[job][0]}", file=sys.stderr, flush=True)

    def _run(self, cases: Sequence[Case]) -> None:
        jax.config.update("jax_enable_x64", True)
        for case in sorted(cases, key=lambda case: case.without is not None):
            runs = min(self.runs, case.most_runs or self.runs)
            found = (_by_peer if case.preset in scipy_peers.PEERS else _by_us)(
                case, self.seed, runs
            )
            unfinished = self.path(case).with_suffix(".part.npy")
            np.save(unfinished, found)
            unfinished.replace(self.path(case))
        jax.clear_caches()


class Part(NamedTuple):
    """The runs that some tables need, and the function that prints those."""

    cases: Sequence[Case]
    show: Callable[[Store], None]


def successes(store: Store, cases: Sequence[Case]) -> str:
    return f"{sum(store(case).success.sum() for case in cases)} of {len(cases) * store.runs}"


def mean_cell(runs: Runs, digits: int) -> str:
    """The mean of the feasible runs, and their number unless it is all."""
    if not runs.feasible.any():
        return f"none feasible (violation {runs.violation.mean():.6g})"
    share = "" if runs.feasible.all() else f" ({runs.feasible.sum()} feasible)"
    return f"{runs.fun[runs.feasible].mean():.{digits}g}{share}"
