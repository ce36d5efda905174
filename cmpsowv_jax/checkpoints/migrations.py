"""Bringing a checkpoint of an older format to the present one, a format at a time.

To change what is stored, append a function to `_STEPS`, which raises `VERSION`. It gets each
record of the format before, innermost first, and returns that record as the next format has it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


class Record(NamedTuple):
    """A record as a file has it, before any class is looked up. Its arrays are NumPy's."""

    name: str
    fields: dict[str, Any]


def _to_format_2(record: Record) -> Record:
    """What a state's values were computed with is unknown, and its Gbest was never polished."""
    name, fields = record
    if name == "State":
        unknown = np.zeros((*fields["n_evals"].shape, 2), np.uint32)
        stamp = Record("Stamp", dict.fromkeys(("given", "captured", "eq_tol"), unknown))
        return Record(name, fields | {"stamp": stamp})
    if name == "Search":
        never = np.full_like(fields["walker"].fields["fun"], np.inf)
        return Record(name, fields | {"polished": never})
    if name == "Walker":
        return Record(name, fields | {"forced": None})
    if name == "Pause":
        return map_records(_for_ask_and_tell, record)
    return record


def _for_ask_and_tell(record: Record) -> Record:
    """It never sees a function, so it has no stamp; and its walks keep off the bounds."""
    name, fields = record
    if name == "State":
        return Record(name, fields | {"stamp": None})
    if name == "Walker":
        return Record(name, fields | {"forced": np.zeros(fields["position"].shape, bool)})
    return record


def _to_format_3(record: Record) -> Record:
    """A walk's unit box was the whole box. The run goes on without the searches that came since."""
    name, fields = record
    if name == "Walker":
        return Record(name, fields | {"reach": np.full_like(fields["position"], np.inf)})
    if name == "Search":
        return Record(name, fields | {"chain": None, "tally": None, "queue": None})
    if name == "Signature":
        return Record(name, fields | {"has_jumps": True})
    return record


def _to_format_4(record: Record) -> Record:
    """There is no evidence for stopping yet. Ask/tell goes on without a list of points seen."""
    name, fields = record
    if name == "AskTellState":
        return Record(name, fields | {"seen": None})
    if name == "State" and fields["memory"] is not None:
        best = fields["global_best"].fields
        none = np.zeros_like(best["found_at"])
        verdict = {"position": np.zeros_like(best["position"]), "evidence": none}
        verdict |= {"fun": np.full_like(best["fun"], np.inf), "afar": none.astype(bool)}
        memory = fields["memory"].fields | {"verdict": Record("Verdict", verdict)}
        return Record(name, fields | {"memory": Record("Memory", memory)})
    return record


def _to_format_5(record: Record) -> Record:
    """No run had noise, or took its results in any order."""
    added = {"Best": "error", "Memory": "contest", "AskTellState": "desk"}.get(record.name)
    return Record(record.name, record.fields | {added: None}) if added else record


def _to_format_6(record: Record) -> Record:
    """Every run had one objective, and one period."""
    added: dict[str, Any] = {"Best": {"objectives": None}, "Signature": {"n_objectives": 1}}
    added["Memory"] = {"basins": None}
    return Record(record.name, record.fields | added.get(record.name, {}))


_STEPS: list[Callable[[Record], Record]] = [
    _to_format_2,
    _to_format_3,
    _to_format_4,
    _to_format_5,
    _to_format_6,
]
VERSION = 1 + len(_STEPS)


def migrated(tree: Any, version: int) -> Any:
    """`tree`, which was stored in format `version`, in the present format."""
    for step in _STEPS[version - 1 :]:
        tree = map_records(step, tree)
    return tree


def map_records(change: Callable[[Record], Any], node: Any) -> Any:
    """`node` with `change` applied to each of its records, innermost first."""
    if isinstance(node, Record):
        return change(Record(node.name, map_records(change, node.fields)))
    if isinstance(node, dict):
        return {name: map_records(change, child) for name, child in node.items()}
    if isinstance(node, list | tuple):
        return type(node)(map_records(change, child) for child in node)
    return node
