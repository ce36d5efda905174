"""The algorithms, each a list of pieces over the operators."""

from cmpsowv_jax.core.settings import Settings
from cmpsowv_jax.core.state import State

from .adaptive.generation import adaptive
from .adaptive.sqp_rules import SEARCHES
from .adaptive.tracking import tracking
from .front.generation import front
from .optima.generation import optima
from .preset import AnyOrder, PointSetGoal, Preset
from .published import CPSOWV, PAPER
from .shared.lagrangian_search import LAGRANGIAN
from .shared.sqp_search import SQP
from .surrogate.generation import SURROGATE

PRESETS = {
    "adaptive": adaptive(SEARCHES),
    "paper": PAPER,
    "cpsowv": CPSOWV,
    "surrogate": SURROGATE,
    "track": tracking(SEARCHES),
    "optima": optima([SQP, LAGRANGIAN]),
    "front": front([SQP, LAGRANGIAN]),
}
# The methods for one best point, among which the command chooses.
PRESET_NAMES = ("adaptive", "paper", "cpsowv", "surrogate")


def preset_of(config: Settings) -> Preset:
    return PRESETS[config.preset]


def goal_of(state: State) -> PointSetGoal | None:
    """The goal of the preset that owns this state; `result_of` is given no config."""
    objectives = state.global_best.objectives
    goals = (each.goal(1 if objectives is None else len(objectives)) for each in PRESETS.values())
    return next((g for g in goals if g and isinstance(state.memory, g.memory_type)), None)


def any_order_of(state: State) -> AnyOrder | None:
    """Likewise, its hooks for results in any order."""
    hooks = (preset.any_order for preset in PRESETS.values())
    return next((h for h in hooks if h and isinstance(state.memory, h.memory_type)), None)
