"""`Problem`: the objective, the constraints and the search space."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.key_order import KeyOrder, leaves_in_order, ordered_like
from cmpsowv_jax.jax_support.precision import matmul_precision
from cmpsowv_jax.jax_support.pytree import assign, is_traced, register
from cmpsowv_jax.space.choice import Chosen
from cmpsowv_jax.space.normalising import as_space
from cmpsowv_jax.space.resource import resource_in
from cmpsowv_jax.space.tables import in_order, is_labelled, unlabelled
from cmpsowv_jax.space.variables import Real, dimension

from .labels import Labels, named_constraints, ranges_in
from .training import Training

Function = Callable[..., Any]
Constraints = Function | Sequence[Function] | None


@dataclass(frozen=True, eq=False)
class _ByIdentity:
    """Lets a callable that cannot be hashed, such as a model holding arrays, be static."""

    function: Function

    def __call__(self, *operands: Any) -> Any:
        return self.function(*operands)

    def __hash__(self) -> int:
        return id(self.function)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ByIdentity) and other.function is self.function


def _static(function: Any, name: str) -> Function:
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}")
    try:
        hash(function)
    except TypeError:
        return _ByIdentity(function)
    return function


def _constraints(functions: Constraints, name: str) -> tuple[Function, ...]:
    if functions is None:
        return ()
    listed = functions if isinstance(functions, list | tuple) else [functions]
    return tuple(_static(function, name) for function in listed)


@dataclass(frozen=True)
class _Separate:
    """The objective and constraints as one function. Equal ones share a compilation."""

    objective: Function
    ineq: tuple[Function, ...]
    eq: tuple[Function, ...]

    def __call__(self, *operands: Any) -> tuple[Any, ...]:
        def values(functions: tuple[Function, ...], name: str) -> list[Any]:
            results = [function(*operands) for function in functions]
            if any(result is None for result in results):
                raise TypeError(f"{name} returned None; is a `return` missing?")
            return results

        fun, extras = self.objective(*operands), None
        if isinstance(fun, tuple) and len(fun) == 2 and isinstance(fun[1], Mapping):
            fun, extras = fun
        return fun, values(self.ineq, "ineq"), values(self.eq, "eq"), extras


def _trained(judge: Function, init: Function | None, train: Function | None) -> Any:
    if init is None and train is None:
        return judge
    return Training(_static(init, "init"), _static(train, "train"), judge)


@register(
    "function",
    "full_precision",
    "maximize",
    "_key_order",
    key_order=lambda problem: problem._key_order,
)
@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise `objective(x)` over `space`, with `ineq(x) <= 0` and `eq(x) = 0` (Eq. 1).

    A pytree: the functions are static; bounds and `args` are traced. Data that the functions close
    over is read anew in each call of the library.

    Args:
        objective: a JAX function of one point that returns a real scalar; or, for `solve_front`,
            an array or a list of several. It may also return a pair of that and a dict of further
            metrics, which `Config.surrogate()` keeps in `Result.trials`.
        space: `Real`, `Integer`, `Choice`, `Permutation`, or a pytree of them, which `x` follows.
            A list of `(low, high)` pairs, or a (D, 2) array, is a vector of reals.
        ineq, eq: a function, or a list of functions, of a scalar, an array, a list or a dict.
            A dict's keys name its constraints wherever they are shown.
        args: a pytree of arrays. If given, every function is called as `function(x, args)`.
        full_precision: compute the functions' matrix products at the highest precision, unless
            they or `jax.default_matmul_precision` choose another. By default a GPU keeps 10 bits of
            each factor and a TPU 7, too few for `eq_tol`. Turn it off to train a network faster.
        maximize: seek the highest value. For several objectives, a list with a flag for each. The
            result, its history and derivatives, `target` and the multipliers are in your sign.
        init, train: for a space with a `Resource`, a training that can be paused. `init(x)` returns
            its first state, a pytree of arrays. `train(x, state, epoch)` returns the state after
            one more unit of the resource, counted from 0. The objective and the constraints are
            then called as `function(x, state)`. Any `args` come last in all of these.

    >>> problem = Problem(lambda x: x @ x, [(-2, 2), (-2, 2)], ineq=lambda x: 1 - x[0])
    >>> [value.tolist() for value in problem.evaluate([0.5, 2.0])]
    [4.25, [0.5], []]
    """

    function: Any
    space: Any
    args: Any
    full_precision: bool
    maximize: bool | tuple[bool, ...]
    # Static, since a function that unpacks `x.values()` is another function in another order.
    _key_order: KeyOrder = field(repr=False)
    # The number of problems in a `stack`. Not a field, so JAX drops it when it rebuilds the tree.
    _copies: ClassVar[int | None] = None

    def __init__(
        self,
        objective: Function,
        space: Any,
        ineq: Constraints = None,
        eq: Constraints = None,
        args: Any = None,
        *,
        full_precision: bool = True,
        maximize: bool | Sequence[bool] = False,
        init: Function | None = None,
        train: Function | None = None,
    ) -> None:
        function = _Separate(
            _static(objective, "objective"), _constraints(ineq, "ineq"), _constraints(eq, "eq")
        )
        self._state(_trained(function, init, train), space, args, full_precision, maximize)

    def _state(
        self, function: Function, space: Any, args: Any, full_precision: bool, maximize: Any
    ) -> None:
        flags = np.asarray(maximize)
        if flags.dtype != bool or flags.ndim > 1:
            raise TypeError(f"maximize must be True or False, or a list of those, not {maximize!r}")
        assign(self, maximize=tuple(flags.tolist()) if flags.ndim else bool(flags))
        if not isinstance(full_precision, bool):
            raise TypeError(f"full_precision must be True or False, not {full_precision!r}")
        space, args = as_space(space), checked_args(args)
        if isinstance(function, Training) and not resource_in(space):
            raise ValueError(
                "init and train need a Resource in the space, to say how long to train"
            )
        assign(self, function=function, space=space, args=args, full_precision=full_precision)
        assign(self, _key_order=KeyOrder.of((space, args)))

    @classmethod
    def from_function(
        cls,
        fn: Function,
        space: Any,
        args: Any = None,
        *,
        full_precision: bool = True,
        maximize: bool | Sequence[bool] = False,
        init: Function | None = None,
        train: Function | None = None,
    ) -> "Problem":
        """A problem whose objective and constraints come from one call.

        Args:
            fn: returns `(f, g, h)`; `g` and `h` may be None. A dict of further metrics may follow.
            space, args, full_precision, maximize, init, train: as for `Problem`.

        >>> Problem.from_function(lambda x: (x @ x, 1 - x[0], None), [(-2, 2)] * 3).dim
        3
        """
        problem = object.__new__(cls)
        problem._state(
            _trained(_static(fn, "fn"), init, train), space, args, full_precision, maximize
        )
        return problem

    @property
    def dim(self) -> int:
        """D: the number of scalar variables."""
        return dimension(self.space)

    def evaluate(self, x: Any) -> tuple[Array, Array, Array]:
        """The objective (), or several (M,), the inequalities (G,) and the equalities (H,).

        Args:
            x: a point with the structure of the space.
        """
        if isinstance(self.space, Real):
            x = jnp.asarray(in_order(x, self.space._names, "x"), dtype=float)
            if x.shape != self.space.shape:
                raise ValueError(f"x has shape {x.shape}; the space needs {self.space.shape}")
        x = ordered_like(self.space, x)
        try:
            return outputs_of(self, x)[:3]
        except (AttributeError, TypeError):  # It may need the options themselves, as in a search.
            if is_traced(x) or not any(map(_is_chosen, jax.tree.leaves(x, _is_chosen))):
                raise
        plain = jax.tree.map(lambda v: v.value if _is_chosen(v) else v, x, is_leaf=_is_chosen)
        return outputs_of(self, ordered_like(self.space, plain))[:3]


def restated(problem: Problem, space: Any, args: Any) -> Problem:
    """The same problem, with another space and other `args`."""
    settings: Any = {"full_precision": problem.full_precision, "maximize": problem.maximize}
    return Problem.from_function(problem.function, space, args, **settings)


def _is_chosen(node: Any) -> bool:
    return isinstance(node, Chosen)


class Outputs(NamedTuple):
    """All that the functions give at a point: with the `extras`, and a training's `state`.

    The objectives are in the user's sign.
    """

    fun: Any
    ineq: Any
    eq: Any
    extras: dict[str, Any]
    labels: Labels
    state: Any


def outputs_of(problem: Problem, x: Any, state: Any = None, trained: Any = None) -> Outputs:
    """Call the functions. A training goes on from `state` if it is `trained` in part."""
    args = () if problem.args is None else (problem.args,)
    with matmul_precision("highest" if problem.full_precision else None):
        if isinstance(problem.function, Training):
            state, values = problem.function.continued(problem.space, x, args, state, trained)
        else:
            values = problem.function(x, *args)
    objective, ineq, eq, extras = four_parts(values)
    fun = _real_vector(objective, "objective")
    if not fun.size:
        raise ValueError("objective must return one number, but returned 0")
    if fun.size > 1 and KeyOrder.of(objective).dicts:
        raise ValueError(
            "objective must return one number, or for solve_front a list or an array, but "
            "returned a dict, whose entries JAX would sort by name; return list(d.values()), or "
            "for further metrics a pair of the objective and a dict"
        )
    fun = fun[0] if fun.size == 1 else fun
    g, h = _real_vector(ineq, "ineq"), _real_vector(eq, "eq")
    return Outputs(fun, g, h, extras, labels_of(problem, fun.size, ineq, eq), state)


def labels_of(problem: Problem, n_objectives: int, ineq: Any, eq: Any) -> Labels:
    """The labels, given what the constraints' functions returned."""
    flags = problem.maximize
    flags = flags if isinstance(flags, tuple) else (flags,) * n_objectives
    if len(flags) != n_objectives:
        raise ValueError(f"maximize has {len(flags)} flags, for {n_objectives} objectives")
    named_ineq, named_eq = named_constraints(ineq, eq)
    return Labels(named_ineq, named_eq, ranges_in(problem.space), flags * any(flags))


def four_parts(values: Any) -> tuple[Any, Any, Any, dict[str, Any]]:
    """Check that a problem's function returned (f, g, h) and perhaps extras; return all four."""
    is_listed = isinstance(values, tuple | list) and len(values) in (3, 4)
    if not (is_listed and all(isinstance(extras, Mapping | None) for extras in values[3:])):
        raise TypeError(
            "the function of Problem.from_function must return (f, g, h), and perhaps a dict of "
            "further metrics; give None for constraints that there are none of"
        )
    fun, ineq, eq, extras = [*values, None][:4]
    if fun is None:
        raise TypeError("objective returned None; is a `return` missing?")
    return fun, ineq, eq, dict(extras or {})


def checked_args(args: Any) -> Any:
    for path, leaf in jax.tree_util.tree_leaves_with_path(args):
        numeric = isinstance(leaf, np.ndarray | np.generic) and leaf.dtype.kind in "biufc"
        if not (numeric or isinstance(leaf, jax.Array | int | float | complex)):
            is_table = hasattr(leaf, "to_numpy")
            raise TypeError(
                f"args{jax.tree_util.keystr(path)} is a {type(leaf).__name__}; args holds numbers "
                "and arrays only. Let the function close over anything else"
                + (
                    ", or pass its .to_numpy(), or a dict of its columns' arrays"
                    if is_table
                    else ""
                )
            )
    return args


def _without_labels(leaf: Any) -> Any:
    """The values of a table or a series, in which tracers are stored as objects."""
    if not is_labelled(leaf):
        return leaf
    array = unlabelled(leaf)
    return list(array.flat) if array.dtype == object else array


def _real_vector(value: Any, name: str) -> Array:
    """Flatten a function's result to a real vector, keeping the order of any dict."""
    parts = []
    for leaf in leaves_in_order(ordered_like(value, jax.tree.map(_without_labels, value))):
        if isinstance(leaf, int) and not isinstance(leaf, bool):
            leaf = float(leaf)
        try:
            part = jnp.ravel(jnp.asarray(leaf))
        except TypeError:
            raise TypeError(f"{name} must return numbers, but returned {leaf!r}") from None
        if jnp.iscomplexobj(part):
            raise TypeError(f"{name} returned a complex number; return its abs or real part")
        if part.dtype == bool and name != "objective":
            raise TypeError(
                f"{name} returned booleans, which do not say how far off a point is; "
                f"for `a {'<=' if name == 'ineq' else '=='} b`, return `a - b`"
            )
        parts.append(part if jnp.issubdtype(part.dtype, jnp.floating) else part.astype(float))
    return jnp.concatenate(parts) if parts else jnp.zeros(0)
