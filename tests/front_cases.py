"""One problem with two objectives, whose `args` choose how it behaves, so tests share programs.

Its front is the quarter circle of radius 1, which is concave and lies on a constraint.
"""

import jax.numpy as jnp
import numpy as np

import cmpsowv_jax as cm

SIZE, BUDGET = 12, 3000
CONFIG = cm.Config.front(SIZE, max_evals=BUDGET, population=20)
SPACE = {"z": cm.Real(0, 2, shape=2), "alloy": cm.Choice(["steel", "tin"]), "n": cm.Integer(0, 5)}
_PLAIN = {
    "radius": 1.0,
    "units": [1.0, 1.0],
    "hole": 0.0,  # The second objective is NaN where z0 is below this.
    "steps": 0.0,  # If not 0, the objectives are rounded down to multiples of it.
}


def arc(x, args, xp=jnp):
    z, steps = x["z"], args["steps"]
    fun = z + abs(x["n"] - 3) + (x["alloy"] != "tin")
    fun = xp.where(steps > 0, xp.floor(fun / xp.where(steps > 0, steps, 1)) * steps, fun)
    fun = xp.where(xp.array([False, True]) & (z[0] < args["hole"]), xp.nan, fun)
    return fun * args["units"], args["radius"] ** 2 - z @ z, None


def args_with(**changes):
    return {name: np.asarray(value, float) for name, value in (_PLAIN | changes).items()}


def problem(**changes):
    return cm.Problem.from_function(arc, SPACE, args_with(**changes))


def tell(optimizer):
    fun, ineq, _ = zip(*(arc(x, args_with(), np) for x in optimizer.ask()), strict=True)
    optimizer.tell(fun, ineq=ineq)


def assert_on_the_arc(front, radius=1.0, units=(1.0, 1.0), first=0.0):
    """All rows are on it, from end to end, with no wide gap."""
    fun = np.asarray(front.fun) / np.array([units])
    assert front.valid.all() and front.status == cm.Status.MAX_EVALS
    off = np.hypot(*fun.T) / radius - 1
    assert off.min() > -1e-12 and np.median(off) < 5e-3 and off.max() < 0.15
    angles = np.arctan2(*fun.T)
    assert (np.diff(fun[:, 0]) > 0).all()
    assert np.diff([first, *angles, np.pi / 2]).max() < 0.45
