"""The optimality (KKT) conditions at an answer: which constraints hold it, and how it moves.

A `Local` function maps a move (D,) from a point, in units of the box, to the vector (1 + M,) of
the objective and M rows. A row is an inequality (<= 0) or, where `is_eq`, an equality. Rows are
scaled to gradients of length 1, so that their values are distances.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from cmpsowv_jax.jax_support.pytree import where

Local = Callable[[Array], Array]


class Limits(NamedTuple):
    """Which coordinates are `free` (D,), which rows are equalities (M,), and the resolution.

    `reach` is the farthest that a minimum may lie from the answer. `noise` is the rounding error
    of a coordinate.
    """

    free: Array
    is_eq: Any
    reach: float
    noise: Array

    @property
    def small(self) -> Array:
        """A step that Newton's method squares to nothing, or a negligible angle between rows."""
        return self.noise ** (1 / 2)

    @property
    def tiny(self) -> Array:
        """A distance, multiplier or relative curvature that rounding could explain."""
        return self.noise ** (2 / 3)


class Face(NamedTuple):
    """The second-order picture at a point, with the independent rows `active` (M,) held at 0.

    `scales` (1 + M,) have been divided out of all but `prices`, the multipliers in the user's
    units. `inverse` (D, M) is the pseudo-inverse of the active rows, and `along` (D, D) projects
    on the moves that keep them. `curvature` is the Lagrangian's least along these, and `softest`
    the same relative to its largest. `step` is Newton's.
    """

    active: Array
    scales: Array
    values: Array
    rows: Array
    independent: Array
    inverse: Array
    along: Array
    multipliers: Array
    hessian: Array
    curvature: Array
    softest: Array
    step: Array

    @property
    def prices(self) -> Array:
        return self.multipliers * self.scales[0] / self.scales[1:]


def _positive(size: Array) -> Array:
    return jnp.where(size > 0, size, 1)


def _face(local: Local, active: Array, limits: Limits) -> Face:
    here = jnp.zeros(limits.free.shape)
    slopes = jnp.where(limits.free[None], jax.jacrev(local)(here), 0)
    lengths = _positive(jnp.linalg.norm(slopes[1:], axis=1))
    values, rows = local(here)[1:] / lengths, slopes[1:] / lengths[:, None]
    held = jnp.where(active[:, None], rows, 0)
    inverse = jnp.where(active[None], jnp.linalg.pinv(jnp.nan_to_num(held)), 0)
    along = jnp.diag(limits.free.astype(float)) - inverse @ held
    multipliers = -slopes[0] @ inverse
    weights = jnp.concatenate([jnp.ones(1), multipliers / lengths])
    hessian = jax.hessian(lambda move: weights @ local(move))(here)
    hessian = jnp.where(limits.free[:, None] & limits.free[None], hessian, 0)
    size = _positive(jnp.maximum(jnp.abs(hessian).max(), jnp.abs(slopes[0]).max()))
    gradient, hessian = slopes[0] / size, hessian / size

    reduced = along @ hessian @ along + jnp.eye(len(here)) - along
    curvatures, axes = jnp.linalg.eigh(jnp.nan_to_num(reduced))
    back = -inverse @ jnp.where(active, values, 0)
    # Where the face is flat or concave, the step goes downhill until a row stops it.
    pull = (along @ (gradient + hessian @ back)) @ axes
    step = back - along @ (axes @ (pull / jnp.maximum(jnp.abs(curvatures), limits.tiny)))
    return Face(
        active=active,
        scales=jnp.concatenate([size[None], lengths]),
        values=values,
        rows=rows,
        independent=jnp.linalg.norm(rows @ along, axis=1) > limits.small,
        inverse=inverse,
        along=along,
        multipliers=multipliers / size,
        hessian=hessian,
        curvature=curvatures[0] * size,
        softest=curvatures[0],
        step=step,
    )


class Minimum(NamedTuple):
    """The `point` (D,) reached and its `face`; `found` if it is an isolated local minimum."""

    point: Array
    face: Face
    found: Array


class _Search(NamedTuple):
    minimum: Minimum
    active: Array
    travelled: Array
    calm: Array
    turns: Array
    going: Array


def nearest_minimum(
    local_at: Callable[[Array], Local],
    moved: Callable[[Array, Array], Array],
    start: Array,
    active: Array,
    wanted: Array,
    limits: Limits,
) -> Minimum:
    """Newton's method with a primal active set, from the feasible point `start`.

    An answer lies near its constraints, not on them, and no threshold on the distance tells those
    that hold it from those that pass close by. At the exact minimum the multipliers do. A row
    enters only if it is independent of the active ones, so redundant rows stay out.
    `moved(point, move)` is the point after a move; `active` (M,) is a first guess.
    """
    index = jnp.arange(len(active))

    def turn(search: _Search) -> _Search:
        point = search.minimum.point
        face = _face(local_at(point), search.active, limits)
        rates, gaps = face.rows @ face.step, -face.values
        blocks = face.independent & (limits.is_eq | (rates > gaps))
        lengths = jnp.where(limits.is_eq, -1, jnp.where(gaps > 0, gaps / rates, 0))
        lengths = jnp.where(blocks, lengths, 1)
        enters = blocks & (index == jnp.argmin(lengths))
        step = jnp.clip(lengths.min(), 0, 1) * face.step
        settled = ~blocks.any() & (jnp.abs(step).max() <= limits.small)
        signed = jnp.where(limits.is_eq, 0, face.multipliers)
        leaves = settled & (signed < -limits.tiny) & (index == jnp.argmin(signed))
        calm = settled & ~leaves.any()
        # Near a minimum such as that of x⁴, each step changes the curvature by a fixed factor.
        steady = jnp.abs(face.curvature - search.minimum.face.curvature) <= 0.1 * face.curvature
        ends = search.calm & calm
        found = ends & steady & (face.softest > limits.tiny) & (face.values <= limits.small).all()
        travelled = search.travelled + step
        near = jnp.abs(travelled).max() <= limits.reach
        return _Search(
            Minimum(where(ends, point, moved(point, step)), face, found & near),
            (search.active | enters) & ~leaves,
            travelled,
            calm,
            search.turns + 1,
            ~ends & near & (search.turns < 20 + 3 * len(start)),
        )

    shapes = jax.eval_shape(lambda: _face(local_at(start), active, limits))
    no, blank = jnp.bool_(False), jax.tree.map(jnp.zeros_like, shapes)
    first = _Search(Minimum(start, blank, no), active, 0 * start, no, jnp.int32(0), wanted)
    return jax.lax.while_loop(lambda search: search.going, turn, first).minimum


def _touching(face: Face, limits: Limits) -> Array:
    return ~face.active & (limits.is_eq | (face.values >= -limits.tiny))


def is_strict(face: Face, limits: Limits) -> Array:
    """Whether no inequality is on the verge of coming loose, or of taking hold."""
    loose = face.active & ~limits.is_eq & (face.multipliers <= limits.tiny)
    return ~(loose | (_touching(face, limits) & face.independent)).any()


def follow(local: Local, face: Face, limits: Limits) -> tuple[Array, Array]:
    """The move (D,) to the minimum, which is 0, and the prices (M,).

    Both have the derivatives of the implicit function theorem, to any order, with respect to what
    `local` closes over.
    """
    dim = len(limits.free)

    def conditions(unknowns: Array) -> Array:
        move, multipliers = unknowns[:dim], unknowns[dim:]
        values, pull_back = jax.vjp(lambda move: local(move) / face.scales, move)
        (slope,) = pull_back(jnp.concatenate([jnp.ones(1), jnp.where(face.active, multipliers, 0)]))
        return jnp.concatenate(
            [jnp.where(limits.free, slope, move), jnp.where(face.active, values[1:], multipliers)]
        )

    def solve_linear(linear: Callable[[Array], Array], right: Array) -> Array:
        return jnp.linalg.solve(jax.jacfwd(linear)(jnp.zeros(right.shape)), right)

    known = jnp.concatenate([jnp.zeros(dim), face.multipliers])
    root = jax.lax.custom_root(conditions, known, lambda _, known: known, solve_linear)
    return root[:dim], face._replace(multipliers=root[dim:]).prices


def splitting(
    local_for: Callable[[Any], Local], parameters: Any, face: Face, limits: Limits
) -> Any:
    """For each number in `parameters`, whether changing it pulls redundant rows apart.

    The minimum has a kink there. A redundant row less its expansion in the active rows must stay
    0, and so must its slope along the face. One random mix of all such rows and directions is
    tested, against the size that its terms have when they do not cancel.
    """
    rng, here = np.random.default_rng(0), jnp.zeros(limits.free.shape)
    size = len(face.active)
    mix = jnp.where(_touching(face, limits), jnp.asarray(rng.uniform(1, 2, size)), 0)
    mix = mix - jnp.where(mix[:, None] != 0, mix[:, None] * face.rows, 0).sum(axis=0) @ face.inverse
    direction = face.along @ jnp.asarray(rng.uniform(1, 2, len(here)))
    direction = jnp.where(jnp.abs(direction) > limits.small, direction, 0)

    def terms(changed: Any) -> Array:
        def slope(parameters: Any, move: Array) -> Array:
            return jax.jvp(local_for(parameters), (move,), (direction,))[1]

        move, _ = follow(local_for(changed), face, limits)
        parts = [local_for(changed)(here), slope(changed, here), slope(parameters, move)]
        return jnp.stack(parts)[:, 1:] / face.scales[None, 1:]

    # Equalities that differ in form agree only to about the width of their band.
    allowed = jnp.maximum(1e-3, limits.small) * jnp.abs(mix) + jnp.where(
        face.active, limits.tiny, 0
    )
    probes = jnp.asarray(rng.normal(size=(4, 3, size))) * allowed[None, None]
    probes = probes.at[0].set(jnp.tile(mix, (3, 1)))
    (effects,) = jax.vmap(jax.vjp(terms, parameters)[1])(probes)
    return jax.tree.map(lambda e: jnp.abs(e[0]) > jnp.abs(e[1:]).sum(axis=0), effects)
