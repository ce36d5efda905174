"""The problems, as pymoo has them, and the fronts that runs are scored against."""

import contextlib
from typing import Any

import moocore
import numpy as np
from pymoo.problems import get_problem
from pymoo.problems.multi.clutch import Clutch
from pymoo.problems.multi.csi import CSI
from pymoo.problems.multi.wrm import WRM
from pymoo.util.ref_dirs import get_reference_directions

DESIGNS = ["truss2d", "welded_beam", "clutch", "carside", "csi", "wrm"]
SYNTHETIC = [
    *(f"mw{number}" for number in range(1, 15)),
    *("c1dtlz1", "c1dtlz3", "c2dtlz2", "c3dtlz1", "c3dtlz4"),
]
TUNED_ON = [
    *("bnh", "tnk", "osy", "ctp2", "ctp4", "ctp6", "ctp7", "ctp8"),
    *("dascmop1", "dascmop3", "dascmop4", "dascmop6", "dascmop7", "dascmop9"),
    *("dc1dtlz1", "dc1dtlz3", "dc2dtlz1", "dc3dtlz1", "wfg4", "wfg7", "zdt4", "zdt6"),
]
# pymoo computes these. Others it downloads, or takes from the problem without its constraints.
COMPUTED = ["truss2d", "mw1", "mw2", "mw3", "mw4", "mw6", "mw8", "mw12"]
COMPUTED += ["c1dtlz1", "c1dtlz3", "c2dtlz2", "c3dtlz4"]
_CELLS = {2: 1000, 3: 50}


def problem_of(name: str) -> Any:
    if name == "clutch":
        problem = Clutch()
        problem.n_ieq_constr = 8  # It declares 19, and returns these.
        return problem
    if name.startswith("dascmop"):
        return get_problem(name, 8)
    if name.startswith(("ctp", "wfg")):
        return get_problem(name, n_var=12, **({"n_obj": 3} if name[0] == "w" else {}))
    return {"csi": CSI, "wrm": WRM}[name]() if name in ("csi", "wrm") else get_problem(name)


def reference(name: str, found: list[np.ndarray]) -> np.ndarray:
    """pymoo's front where it computes one. Else the best of all that was `found`, with a point
    for each cell of a grid, so that it does not matter where a solver puts most."""
    problem = problem_of(name)
    if name in COMPUTED:
        parts = 999 if problem.n_obj == 2 else 70
        directions = get_reference_directions("das-dennis", problem.n_obj, n_partitions=parts)
        with contextlib.suppress(TypeError):
            return problem.pareto_front(ref_dirs=directions)
        return problem.pareto_front()
    front = moocore.filter_dominated(np.concatenate(found))
    span = np.maximum(np.ptp(front, axis=0), 1e-300)
    cells = np.floor((front - front.min(axis=0)) / span * _CELLS.get(problem.n_obj, 20))
    return front[np.unique(cells, axis=0, return_index=True)[1]]


def igd_plus(points: np.ndarray, front: np.ndarray) -> float:
    """With each objective scaled to the range of `front`; inf for no points."""
    least, span = front.min(axis=0), np.maximum(np.ptp(front, axis=0), 1e-300)
    if not len(points):
        return np.inf
    return moocore.igd_plus((points - least) / span, ref=(front - least) / span)
