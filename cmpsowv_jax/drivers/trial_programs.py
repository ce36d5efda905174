"""The user's JAX functions as programs that a loop on the host calls, for a batch of trials.

There is a program for each combination of static values, traced when a trial first needs it. Trials
that share one, and are trained over the same span of the resource, are one `vmap`.
"""

import contextlib
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.core.settings import Settings
from cmpsowv_jax.jax_support.key_order import ordered_like
from cmpsowv_jax.jax_support.platforms import is_cpu
from cmpsowv_jax.jax_support.pytree import assign, is_traced
from cmpsowv_jax.jax_support.tracing.program import Data, Program
from cmpsowv_jax.problem import static_variables
from cmpsowv_jax.problem.capture import explained, traced
from cmpsowv_jax.problem.definition import Outputs, Problem, outputs_of
from cmpsowv_jax.problem.evaluation import map_rows, with_ticket
from cmpsowv_jax.problem.labels import Labels
from cmpsowv_jax.problem.static_variables import Static
from cmpsowv_jax.space.points import replaced, structured
from cmpsowv_jax.space.resource import resource_in
from cmpsowv_jax.system.stopwatch import compiling


class Task(NamedTuple):
    """A trial to evaluate at `numbers` (D,). If it is `trained` in part, it has a `state`'s leaves.

    Under noise, its `ticket` (2,) is folded into the keys of `args`.
    """

    numbers: np.ndarray
    ticket: np.ndarray
    trained: int = 0
    state: Sequence[Any] = ()


class Traced(NamedTuple):
    """A `program` from the problem's leaves, a span and a task to the arrays of `Outputs`.

    `outline` is those `Outputs`, with each array's type in its place. Any text is there as it is.
    """

    program: Program
    data: Data
    outline: Outputs


class TrialPrograms:
    """The programs of one call of the library.

    Attributes:
        general: the program for all values, or None if it needs static variables or has a fault.
    """

    def __init__(self, problem: Problem, config: Settings) -> None:
        self._problem, self._config, self._found = problem, config, resource_in(problem.space)
        self._programs: dict[Any, Traced] = {}
        self._static, self._compiled = Static(), weakref.WeakKeyDictionary[Any, set[int]]()
        self._leaves: list[Any] | None = None
        self.general: Traced | None = None
        with contextlib.suppress(Exception):  # The first trial will show the error.
            self.general = self._program(self._static, np.zeros(problem.dim), goes_on=False)

    def evaluated(
        self, tasks: Sequence[Task], waited: Callable[[Callable[[], Any]], Any]
    ) -> Iterator[dict[int, Outputs | Exception]]:
        """Group by group: each trial's outputs, with its state's leaves; or the error it raised.

        `waited(work)` waits for a program.
        """
        groups, errors = defaultdict(list), dict[int, Outputs | Exception]()
        for at, task in enumerate(tasks):
            try:
                with compiling():
                    found = self._program_for(task)
            except Exception as error:
                errors[at] = explained(error)
                continue
            if is_traced(found.data):
                raise TypeError(static_variables.ADVICE)
            until = int(task.numbers[self._found.column]) if self._found else 0
            groups[id(found), task.trained, until, at * self._one_by_one].append((at, found))
        for (_, *span, _), group in groups.items():
            rows, found = [at for at, _ in group], group[0][1]
            try:
                outputs = self._run(found, span, [tasks[at] for at in rows], waited)
            except jax.errors.JaxRuntimeError as error:  # Such as a width that memory cannot hold.
                if not self._static.places:
                    raise
                errors |= dict.fromkeys(rows, error)
            else:
                yield dict(zip(rows, outputs, strict=True))
        yield errors

    def labels_at(self, numbers: np.ndarray) -> Labels:
        return self._program_for(Task(numbers, np.zeros(2))).outline.labels

    @property
    def _one_by_one(self) -> bool:
        """A CPU gains little from `vmap`, so it saves the programs for sizes that seldom recur."""
        is_rare = self._static.places or (self._config.parallel == 1 and not self._found)
        return bool(is_rare) and is_cpu()

    def _program_for(self, task: Task) -> Traced:
        attempt = partial(self._program, numbers=task.numbers, goes_on=task.trained > 0)
        with contextlib.suppress(Exception):
            return attempt(self._static)
        self._static = static_variables.needed(self._problem.space, attempt, self._static)
        return attempt(self._static)

    def _program(self, static: Static, numbers: np.ndarray, goes_on: bool) -> Traced:
        key = static.key(self._problem.space, numbers), goes_on
        if key not in self._programs:
            state = self._program(static, numbers, False).outline.state if goes_on else None
            values = static.values(self._problem.space, numbers)
            self._programs[key] = self._traced(values, goes_on, state)
        return self._programs[key]

    def _traced(self, values: dict[int, Any], goes_on: bool, state: Any) -> Traced:
        outlines = []

        def one_trial(problem: Problem, span: Any, numbers: Any, ticket: Any, state: Any) -> Any:
            until = {self._found.place: span[1]} if self._found else {}
            x = replaced(problem.space, structured(problem.space, numbers), until | values)
            if self._config.noisy:
                assign(problem, args=ordered_like(problem.args, with_ticket(problem.args, ticket)))
            outputs = outputs_of(problem, x, state, span[0] if goes_on else None)
            outlines.append(ordered_like(outputs, jax.tree.map(_type_or_text, outputs)))
            return [leaf for leaf in jax.tree.leaves(outputs) if not isinstance(leaf, str)]

        task = np.zeros(self._problem.dim), np.zeros(2, np.uint32), state
        program, data, _ = traced(self._problem, one_trial, np.zeros(2, int), *task)
        return Traced(program, data if is_traced(data) else jax.device_put(data), outlines[-1])

    def _run(
        self, found: Traced, span: Sequence[int], tasks: Sequence[Task], waited: Callable[..., Any]
    ) -> list[Outputs]:
        self._leaves = self._leaves or jax.device_put(jax.tree.leaves(self._problem))
        shared = found.data, self._leaves, np.array(span)
        rows = [(task.numbers, task.ticket, list(task.state)) for task in tasks]
        outline, structure = jax.tree.flatten(found.outline)
        results = []
        mapped, size = _jitted(found.program, self._config.batch_size), len(rows)
        if size not in self._compiled.setdefault(mapped, set()):
            with compiling():
                mapped.lower(shared, rows).compile()
            self._compiled[mapped].add(size)
        for arrays in map(iter, waited(partial(jax.block_until_ready, mapped(shared, rows)))):
            leaves = [leaf if isinstance(leaf, str) else next(arrays) for leaf in outline]
            *values, state = jax.tree.unflatten(structure, leaves)
            values = ordered_like(found.outline[:-1], jax.device_get(values))
            results.append(Outputs._make([*values, jax.tree.leaves(state)]))
        return results


def _type_or_text(leaf: Any) -> Any:
    if isinstance(leaf, str):
        return leaf
    aval = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(aval.shape, aval.dtype, weak_type=aval.weak_type)


@lru_cache(32)
def _jitted(program: Program, batch_size: int | None) -> Any:
    """Few are kept: each kernel takes memory maps, and XLA crashes at the system's limit."""
    return jax.jit(partial(_mapped, program, batch_size))


def _mapped(program: Program, batch_size: int | None, shared: Any, rows: list[Any]) -> list[Any]:
    if len(rows) == 1:
        return [program(*shared, rows[0])]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *rows)
    outputs = map_rows(partial(program, *shared), stacked, batch_size)
    return [[output[at] for output in outputs] for at in range(len(rows))]
