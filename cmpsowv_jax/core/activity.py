"""Which of an answer's constraints are violated or binding, and which variables are on a bound."""

from typing import Any

import numpy as np

from .printing import format_point, listed


def rows(result: Any) -> dict[str, str]:
    """The lines of one run's table that are about its constraints and bounds."""
    labels, found = result.labels, {}
    for kind in ("ineq", "eq"):
        if (values := getattr(result, kind)).size:
            each = zip(labels.names(kind, len(values)), values, strict=True)
            named = listed((f"{name} = {value:.4g}" for name, value in each), len(values))
            found[kind] = named if getattr(labels, kind) else format_point(values)
    names = [*labels.names("ineq", len(result.ineq)), *labels.names("eq", len(result.eq))]
    excess = excesses(result)
    worst_first = np.argsort(-excess, stable=True)[: (excess > 0).sum()]
    lists = {"violated": [f"{names[at]} by {excess[at]:.4g}" for at in worst_first]}
    if result.binding is not None and np.isfinite(result.fun):
        lists["binding"] = [names[at] for at in np.flatnonzero(result.binding)]
        lists["on a bound"] = [
            f"{group.name_at(at)} ({'upper' if result.at_bound[at] > 0 else 'lower'})"
            for group in labels.ranges
            for at in group.start + np.flatnonzero(result.at_bound[group.columns])
        ]
    return found | {name: listed(items, len(items)) for name, items in lists.items() if items}


def excesses(result: Any) -> np.ndarray:
    """How far each of g and h is past its limit. `eq_tol` is the one that gives the `violation`."""
    ineq, eq = np.maximum(np.asarray(result.ineq, float), 0), abs(np.asarray(result.eq, float))
    of_eq = float(result.violation) - ineq.sum() if np.isfinite(result.violation) else 0
    tolerance = np.inf
    if len(eq) and of_eq > 8 * np.finfo(result.violation.dtype).eps * ineq.sum():
        tolerance = ((np.cumsum(np.sort(eq)[::-1]) - of_eq) / np.arange(1, len(eq) + 1)).max()
    return np.nan_to_num(np.concatenate([ineq, np.maximum(eq - tolerance, 0)]), posinf=np.inf)
