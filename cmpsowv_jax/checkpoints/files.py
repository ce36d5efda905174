"""The checkpoint format: a zip of one `.npy` for each leaf, and a JSON outline of the tree."""

import contextlib
import io
import json
import os
import zipfile
import zlib
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from cmpsowv_jax.core.state import State
from cmpsowv_jax.engine import resume_checks
from cmpsowv_jax.host.flat_run import AskTellState
from cmpsowv_jax.jax_support.precision import USE_FLOAT64
from cmpsowv_jax.jax_support.pytree import is_traced
from cmpsowv_jax.jax_support.xla_cpu.hints import on_host
from cmpsowv_jax.presets.config import Config
from cmpsowv_jax.problem.definition import Problem
from cmpsowv_jax.solvers.tuning import TuningState
from cmpsowv_jax.system.atomic import write_atomic

from .migrations import READABLE, VERSION, Record, map_records, migrated
from .stored_names import CLASSES, NAMES, fields_of

FORMAT = "cmpsowv-jax checkpoint"
_MANIFEST = "manifest.json"
_ROOTS = (State, AskTellState, TuningState)
# What zipfile, json and NumPy raise on bytes that they cannot make sense of.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    KeyError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


class _Refusal(Exception):
    """The file is intact, but does not fit this version, problem, config or precision."""


def save(
    path: str | os.PathLike[str],
    state: Any,
    *,
    problem: Problem | None = None,
    config: Config | None = None,
) -> None:
    """Write a `State`, a batch of them, or `AskTell.state`, to exactly `path`.

    The file is replaced in one step: after a crash or a full disk it is the old one or the new.

    Args:
        path: the file, in a folder that exists.
        state: what to store.
        problem, config: those of the run. Give them, and `load` can refuse others.

    >>> from cmpsowv_jax import init
    >>> problem, config = Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv()
    >>> save("run.ckpt", init(0, problem, config), problem=problem, config=config)
    """
    if not isinstance(state, _ROOTS):
        raise TypeError(
            f"save(path, state) takes a State or AskTell.state, not {type(state).__name__}"
        )
    if is_traced(state):
        raise TypeError("state is traced; call save outside jit and vmap, on the whole batch")
    arrays: dict[str, np.ndarray] = {}
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "origin": _described(problem, config),
        "tree": _outline(state, "state", arrays),
    }
    buffer = io.BytesIO()
    # A bare ZipInfo carries no time of day, so one state always makes the same bytes.
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_MANIFEST), json.dumps(manifest))
        for name, array in arrays.items():
            member = io.BytesIO()
            np.save(member, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{name}.npy"), member.getvalue())
    write_atomic(path, buffer.getvalue())


def load(
    path: str | os.PathLike[str], *, problem: Problem | None = None, config: Config | None = None
) -> Any:
    """The state that `save` wrote, in this release or an earlier one. Nothing is unpickled.

    Args:
        path: the file.
        problem: checked against the one given to `save`: the variables, their bounds and `args`.
        config: checked likewise: all settings but the stopping rules and `batch_size`.

    Raises:
        ValueError: the file is cut off, damaged, no checkpoint, of a newer format, of another
            problem or config, or holds float64 while JAX is set to float32.

    >>> from cmpsowv_jax import init
    >>> save("run.ckpt", init(0, Problem(lambda x: x @ x, [(-2, 2)] * 2), Config.cpsowv()))
    >>> int(load("run.ckpt").n_evals)
    100
    """
    expected = _described(problem, config)
    with open(os.fspath(path), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _read(archive, expected)
        except _Refusal as refusal:
            raise ValueError(f"{path} {refusal}") from None
        except _DAMAGE as error:
            raise ValueError(f"{path} is cut off, damaged, or not a {FORMAT}") from error


def _described(problem: Problem | None, config: Config | None) -> dict[str, Any]:
    described = {} if problem is None else {"problem": resume_checks.of_problem(problem)}
    return described if config is None else described | {"config": resume_checks.of_config(config)}


def _read(archive: zipfile.ZipFile, expected: dict[str, Any]) -> Any:
    manifest = json.loads(archive.read(_MANIFEST))
    if manifest["format"] != FORMAT:
        raise ValueError(f"its format is {manifest['format']!r}")
    if manifest["version"] < 1:
        raise ValueError(f"its version is {manifest['version']}")
    if manifest["version"] > VERSION:
        raise _Refusal(
            f"has format {manifest['version']}, newer than format {VERSION} that this version "
            "reads: upgrade cmpsowv-jax"
        )
    if manifest["version"] not in READABLE:
        raise _Refusal(f"has format {manifest['version']}, which no release has written")
    for name, given in expected.items():
        if name not in manifest["origin"]:
            raise _Refusal(f"was saved without {name}=, so load cannot check it: leave it out")
        compare = resume_checks.config_change if name == "config" else resume_checks.problem_change
        if change := compare(manifest["origin"][name], given):
            raise _Refusal(f"holds a run that {change}")
    is_paused = manifest["tree"]["name"] == NAMES[AskTellState]
    with on_host() if is_paused else contextlib.nullcontext():
        stored = migrated(_stored(manifest["tree"], "state", archive), manifest["version"])
        state = jax.tree.map(_on_device, map_records(_instance, stored))
    if not isinstance(state, _ROOTS):
        raise ValueError(f"it holds a {type(state).__name__}")
    return state


def _outline(node: Any, path: str, arrays: dict[str, np.ndarray]) -> Any:
    """The JSON that stands for `node`. Its arrays go into `arrays`, each under its path."""

    def children(items: Any) -> dict[str, Any]:
        return {name: _outline(child, f"{path}.{name}", arrays) for name, child in items}

    if isinstance(node, jax.Array) and jnp.issubdtype(node.dtype, jax.dtypes.prng_key):
        arrays[path] = np.asarray(jax.random.key_data(node))
        return {"kind": "key", "impl": str(jax.random.key_impl(node))}
    if isinstance(node, jax.Array | np.ndarray | np.generic):
        arrays[path] = np.asarray(node)
        # NumPy stores such types as bfloat16, which a training may have, as bare bytes.
        return {"kind": "array"} | ({"dtype": node.dtype.name} if node.dtype.kind == "V" else {})
    if type(node) in NAMES:
        fields = children((name, getattr(node, name)) for name in fields_of(type(node)))
        return {"kind": "record", "name": NAMES[type(node)], "fields": fields}
    if isinstance(node, dict) and all(isinstance(name, str) for name in node):
        return {"kind": "dict", "fields": children(node.items())}
    if type(node) in (tuple, list):
        return {"kind": type(node).__name__, "fields": children(enumerate(node))}
    if node is None or isinstance(node, str | int | float):
        return node
    raise TypeError(f"{path} is a {type(node).__name__}, which a checkpoint cannot hold")


def _stored(outline: Any, path: str, archive: zipfile.ZipFile) -> Any:
    """The inverse of `_outline`, except that it gives `Record`s and NumPy arrays."""
    if not isinstance(outline, dict):
        return outline
    fields = {
        name: _stored(child, f"{path}.{name}", archive)
        for name, child in outline.get("fields", {}).items()
    }
    match outline["kind"]:
        case "array":
            array = _array(path, archive)
            return array.view(jnp.dtype(outline["dtype"])) if "dtype" in outline else array
        case "key":
            return jax.random.wrap_key_data(
                jnp.asarray(_array(path, archive)), impl=outline["impl"]
            )
        case "record":
            return Record(outline["name"], fields)
        case "dict":
            return fields
        case "tuple":
            return tuple(fields.values())
        case "list":
            return list(fields.values())
    raise ValueError(f"{path} is of the unknown kind {outline['kind']!r}")


def _array(path: str, archive: zipfile.ZipFile) -> np.ndarray:
    # Reading the member whole checks its CRC before NumPy believes its header.
    array = np.lib.format.read_array(io.BytesIO(archive.read(f"{path}.npy")), allow_pickle=False)
    if jax.dtypes.canonicalize_dtype(array.dtype) != array.dtype:
        raise _Refusal(f"holds a float64 run, which float32 would round: {USE_FLOAT64}")
    return array


def _on_device(leaf: Any) -> Any:
    return jax.device_put(leaf) if isinstance(leaf, np.ndarray) else leaf


def _instance(record: Record) -> Any:
    """Build the record's class. Only `CLASSES` is searched, so a file cannot name other code."""
    cls = CLASSES.get(record.name)
    if cls is None or set(fields_of(cls)) != set(record.fields):
        raise _Refusal(
            f"was written by another version of cmpsowv-jax: this one has no {record.name} with "
            "the fields that it holds"
        )
    return cls(**record.fields)
