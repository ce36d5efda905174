"""A small tuning job with every kind of variable, a limit, and a region where it fails.

Stored checkpoints are of this job, so it must not change.
"""

import math

import cmpsowv_jax as cm

SPACE = {
    "rate": cm.Real(1e-4, 10, log=True),
    "share": cm.Real(0, 1),
    "width": cm.Integer(1, 20),
    "kind": cm.Choice(["a", "b", "c", "d"]),
}
# At rate 0.1, share 0.72, width 9 and kind c.
BEST = 1.0656


def trial(x):
    """The loss, and how far the size is past its limit."""
    if x["rate"] > 1:
        return math.nan, math.nan
    kind = {"a": 1, "b": 3, "c": 0, "d": 2}[x["kind"]]
    fit = (math.log10(x["rate"]) + 1) ** 2 + 4 * (x["share"] - 0.8) ** 2
    return 1 + fit + (x["width"] - 11) ** 2 / 100 + kind, x["share"] + 0.2 * x["width"] - 2.52


def tell(optimizer, points, named=True):
    fun, ineq = zip(*map(trial, points), strict=True)
    optimizer.tell(fun, ineq=ineq, x=points if named else None)
