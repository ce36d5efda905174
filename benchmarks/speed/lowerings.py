"""What one generation asks of an accelerator, read from its StableHLO. Needs no accelerator."""

import re
from argparse import Namespace
from collections import Counter
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
from jax.extend.mlir import ir
from jax.interpreters.mlir import make_ir_context

import cmpsowv_jax as cm
import cmpsowv_problems as problems

from . import batched
from .markdown import table

PLATFORMS = ("cuda", "tpu")
_SORTS = re.compile("sort|top_?k", re.IGNORECASE)
_LINEAR_ALGEBRA = re.compile(
    "cholesky|triangular_solve|^@(qr|.*(solver|blas|lapack|lu_?pivots|ludecomp|eigh|householder))",
    re.IGNORECASE,
)
# The folder whose functions only pass control on, and so do not say whose loop it is.
_PLUMBING = "jax_support/"


class Visit(NamedTuple):
    """An operation, how often a generation runs it, and the loops that it is in."""

    operation: Any
    kind: str
    times: int
    loops: tuple[Any, ...]


def _export(problem: cm.Problem, config: cm.Config, runs: int, platform: str) -> str:
    keys = jax.random.split(jax.random.key(0), runs)
    states = jax.eval_shape(jax.vmap(lambda key: cm.init(key, problem, config)), keys)
    step = jax.jit(jax.vmap(cm.step, in_axes=(0, None, None)))
    return jax.export.export(step, platforms=[platform])(states, problem, config).mlir_module()


def _visits(parent: Any, functions: dict[str, Any], times: int, loops: Any) -> Iterator[Visit]:
    """Follows calls and every branch. A loop without a fixed count is taken once."""
    for view in (op for region in parent.regions for block in region for op in block):
        operation = view.operation
        kind = operation.name.partition(".")[2]
        if kind == "call":
            callee = ir.FlatSymbolRefAttr(operation.attributes["callee"]).value
            yield from _visits(functions[callee], functions, times, loops)
            continue
        if kind in ("custom_call", "composite"):
            attribute = "call_target_name" if kind == "custom_call" else "name"
            kind = "@" + ir.StringAttr(operation.attributes[attribute]).value
        if kind not in ("constant", "return"):
            yield Visit(operation, kind, times, loops)
        if kind == "while":
            trips = _trip_count(operation)
            inside = times * (1 if trips is None else trips)
            yield from _visits(operation, functions, inside, (*loops, operation))
        elif kind in ("case", "if"):
            yield from _visits(operation, functions, times, loops)


def _trip_count(loop: Any) -> int | None:
    """The count of a loop whose whole test is `counter < constant`, as `scan` makes it."""
    block = loop.regions[0].blocks[0]
    test = list(block)[-1].operands[0].owner
    if isinstance(test, ir.Block) or test.operation.name != "stablehlo.compare":
        return None
    if "LT" not in str(test.attributes["comparison_direction"]):
        return None
    start = _constant(dict(zip(block.arguments, loop.operands, strict=True)).get(test.operands[0]))
    stop = _constant(test.operands[1])
    return None if start is None or stop is None else stop - start


def _constant(value: Any) -> int | None:
    if value is None or isinstance(value.owner, ir.Block):
        return None
    if value.owner.operation.name != "stablehlo.constant":
        return None
    number = re.match(r"dense<(\d+)>", str(value.owner.attributes["value"]))
    return int(number[1]) if number else None


def _origin(operation: Any) -> str:
    """The innermost function of the package in the operation's traceback."""
    frames = re.findall(r'"([\w.<>]+)"\("[^"]*cmpsowv_jax/([^"]+)"', str(operation.location))
    for name, file in frames:
        if not file.startswith(_PLUMBING):
            return f"`{name.split('.')[0]}` in {file}"
    return "JAX"


def _read(text: str) -> tuple[list[object], Counter[tuple[object, ...]]]:
    """The totals of one generation, and its loops."""
    with make_ir_context():
        module = ir.Module.parse(text)
        functions = {
            ir.StringAttr(op.attributes["sym_name"]).value: op.operation for op in module.body
        }
        visits = list(_visits(functions["main"], functions, 1, ()))
        loops: Counter[tuple[object, ...]] = Counter()
        for loop in (visit for visit in visits if visit.kind == "while"):
            path, trips = (*loop.loops, loop.operation), _trip_count(loop.operation)
            copies = sum(v.operation == loop.operation and v.loops == loop.loops for v in visits)
            body = sum(visit.loops == path for visit in visits) // copies
            count = "by the data" if trips is None else trips
            loops[_origin(loop.operation), len(path), count, body] += loop.times
    kinds: Counter[str] = Counter()
    for visit in visits:
        kinds[visit.kind] += visit.times
    linear = {kind: n for kind, n in kinds.items() if _LINEAR_ALGEBRA.search(kind)}
    sorts = {kind: n for kind, n in kinds.items() if _SORTS.search(kind)}
    other = {k: n for k, n in kinds.items() if k.startswith("@") and k not in linear | sorts}
    totals = [f"{kinds.total():,}", kinds["while"], kinds["scatter"], sum(sorts.values())]
    return [*totals, _listed(linear), _listed(other)], loops


def _listed(counts: dict[str, int]) -> str:
    return ", ".join(f"{n} `{kind.lstrip('@')}`" for kind, n in counts.items()) or "0"


def run(options: Namespace) -> None:
    name = options.lowering_problem
    read = {
        (batched.LABELS[preset], platform): _read(
            _export(problems.get(name), batched.PRESETS[preset](), options.runs, platform)
        )
        for preset in options.presets
        for platform in PLATFORMS
    }
    header = ["operations", "loops", "scatters", "sorts", "linear algebra", "other custom calls"]
    table(
        f"One generation of {options.runs} runs of {name.upper()}, as lowered, before fusion",
        ["preset", "platform", *header],
        [[*key, *totals] for key, (totals, _) in read.items()],
        "A loop with a fixed trip count is counted in full; any other loop, and each branch, once.",
    )
    loops = {(preset, *loop): None for (preset, _), (_, found) in read.items() for loop in found}
    header = ["preset", "loop", "depth", "trips", "operations a trip, inner loops apart"]
    table(
        "Its loops",
        [*header, *(f"entered, {platform}" for platform in PLATFORMS)],
        [[*key, *(read[key[0], platform][1][key[1:]] for platform in PLATFORMS)] for key in loops],
    )
