"""Calling the user's functions on many points: here, in a process pool, or through their map."""

import contextlib
import multiprocessing
import numbers
import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from cmpsowv_jax.host.values import Values, objective, reals
from cmpsowv_jax.system.cores import usable_cores

_MOST_ON_WINDOWS = 61  # A larger process pool is refused there.
_PREALLOCATE = "XLA_PYTHON_CLIENT_PREALLOCATE"

Map = Callable[[Callable[[Any], Any], list[np.ndarray]], Any]


class Call(NamedTuple):
    """A user's function, its extra arguments, the check of its results, a note for its errors."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    name: str
    check: Callable[[Any, str], Values]
    note: str | None = None

    def held(self, x: np.ndarray) -> Any:
        """The checked `Values` at `x`; but plain floats, by far the commonest, stay as they are."""
        value = self._returned(x)
        if isinstance(value, float):
            return value
        if self.check is reals:
            if type(value) is np.ndarray and value.dtype == np.float64:
                return value.copy()
            if type(value) in (list, tuple) and all(isinstance(item, float) for item in value):
                return np.array(value)
        return self.check(value, self.name)

    def at_once(self, points: np.ndarray) -> Values:
        """A row of values for each of `points` (S, D), from one `vectorized` call as in SciPy."""
        count, single = len(points), self.check is objective
        values = reals(self._returned(points.T), self.name, booleans=single)
        array = values.array
        if array.size == count:  # Squeezed or not, these can be read in one way only.
            fits = max(array.shape, default=1) == count
        else:
            fits = not single and (count == 1 or (array.ndim == 2 and array.shape[1] == count))
        if not fits:
            raise ValueError(
                f"with vectorized=True, {self.name} gets x of shape (D, S) = {points.T.shape} and "
                f"must give shape {'(S,)' if single else '(M, S) or (S,)'}, not {array.shape}"
            )
        return Values(array.reshape(array.size // count, count).T, values.noise)

    def _returned(self, x: np.ndarray) -> Any:
        try:
            return self.function(x.copy(), *self.args)  # A copy, as some functions write to x.
        except Exception as error:
            if self.note:
                error.add_note(self.note)
            raise


class _Raised(NamedTuple):
    """An exception that travels as a value, since a map would mishandle it.

    A `StopIteration` silently ends the map's iteration. And an exception whose `__init__` does not
    take its own `args` fails to unpickle, which breaks or hangs a pool.
    """

    error: BaseException

    def __reduce__(self) -> tuple[Any, ...]:
        return _revived, (type(self.error), self.error.args, vars(self.error))


def _revived(kind: type[BaseException], args: tuple[Any, ...], fields: dict[str, Any]) -> _Raised:
    error = kind.__new__(kind)
    error.args = args
    vars(error).update(fields)
    return _Raised(error)


class _Answer(NamedTuple):
    """A worker's values with their point, to detect a map that loses their order."""

    point: np.ndarray
    values: list[Any] | _Raised


def _answer(calls: Sequence[Call], x: np.ndarray) -> _Answer:
    try:
        return _Answer(x, [call.held(x) for call in calls])
    except Exception as error:
        if isinstance(error, StopIteration) or not _survives_pickle(error):
            return _Answer(x, _Raised(error))
        raise


def _survives_pickle(error: Exception) -> bool:
    try:
        return pickle.loads(pickle.dumps(error)).args == error.args
    except Exception:  # Objects refuse in many ways.
        return False


def at_points(
    calls: Sequence[Call], points: Iterable[np.ndarray], spread: Map | None
) -> list[list[Any]]:
    """The results of all `calls` at each point, made back to back so that they can share work."""
    if spread is None:
        return [[call.held(x) for call in calls] for x in points]
    points = list(points)
    returned = spread(partial(_answer, calls), list(points))
    answers = list(returned) if np.iterable(returned) else [returned]
    if not all(isinstance(answer, _Answer) for answer in answers):
        raise TypeError(
            "workers(function, points) must return the function's results, as the built-in map "
            "does; if it makes futures, gather them first"
        )
    if not np.array_equal([answer.point for answer in answers], points):
        raise ValueError("workers(function, points) must return a result for each point, in order")
    for answer in answers:
        if isinstance(answer.values, _Raised):
            raise answer.values.error
    return [answer.values for answer in answers]


def column(held: Sequence[Any]) -> list[Values] | Values:
    """The results of one call at all points, as one table if they are plain floats and alike."""
    if not any(isinstance(item, Values) for item in held):
        with contextlib.suppress(ValueError):
            return Values(np.array(held).reshape(len(held), -1))
    return [item if isinstance(item, Values) else Values(np.asarray(item)) for item in held]


def can_pickle(call: Call) -> bool:
    try:
        pickle.dumps(call)
    except Exception:  # Objects refuse in many ways.
        return False
    return True


@contextlib.contextmanager
def spreader(workers: Any, fun: Call) -> Iterator[Map | None]:
    """The map that `workers` stands for, or None for this thread alone."""
    if callable(workers):
        yield workers
        return
    if not isinstance(workers, numbers.Integral) or not (workers == -1 or int(workers) >= 1):
        raise ValueError(
            "workers must be a number of processes, -1 for one on each core, or a function like "
            f"map, such as pool.map; not {workers!r}"
        )
    if workers == 1:
        yield None
        return
    if not can_pickle(fun):
        raise TypeError(
            f"workers={workers} sends fun and args to other processes, but they cannot be pickled: "
            "define fun with def at the top of a module, or pass a thread pool's map as workers"
        )
    count = usable_cores() if workers == -1 else int(workers)
    if sys.platform == "win32":
        count = min(count, _MOST_ON_WINDOWS)
    # JAX runs threads, so a fork can deadlock. And where a worker dies, this pool raises, while
    # multiprocessing's waits for ever.
    context = multiprocessing.get_context("spawn")
    x64 = jax.dtypes.canonicalize_dtype(float) == np.float64
    pool = ProcessPoolExecutor(count, context, partial(_set_x64, x64))
    # Or each worker whose function uses JAX would reserve three quarters of a GPU. A worker may do
    # so while it imports the function, so it must inherit this.
    is_ours = _PREALLOCATE not in os.environ
    os.environ.setdefault(_PREALLOCATE, "false")
    try:
        yield lambda job, xs: pool.map(job, xs, chunksize=max(len(xs) // (4 * count), 1))
    except BrokenProcessPool as error:
        error.add_note(
            "A worker died. If fun did not crash it: workers must be able to import fun and the "
            "constraints, so define them in a module and not in a notebook, and call minimize "
            'under `if __name__ == "__main__":`.'
        )
        raise
    finally:
        pool.shutdown(cancel_futures=True)
        if is_ours:
            os.environ.pop(_PREALLOCATE, None)


def _set_x64(enabled: bool) -> None:
    """Give a worker the precision of the program that started it."""
    jax.config.update("jax_enable_x64", enabled)
