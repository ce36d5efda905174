"""The algorithms, each a list of pieces over the operators."""

from collections.abc import Callable
from typing import Any

from cmpsowv_jax.core.config import Config
from cmpsowv_jax.core.state import State

from .adaptive.generation import adaptive
from .adaptive.lagrangian_search import LAGRANGIAN
from .adaptive.sqp_search import SQP
from .adaptive.tracking import tracking
from .front.answer import front_of
from .front.archive import FrontMemory
from .front.generation import front
from .optima.generation import optima, optima_of
from .optima.memory import OptimaMemory
from .preset import Preset
from .published import CPSOWV, PAPER
from .surrogate.generation import SURROGATE

PRESETS = {
    "adaptive": adaptive([SQP, LAGRANGIAN]),
    "paper": PAPER,
    "cpsowv": CPSOWV,
    "surrogate": SURROGATE,
    "track": tracking([SQP, LAGRANGIAN]),
    "optima": optima([SQP, LAGRANGIAN]),
    "front": front([SQP, LAGRANGIAN]),
}


def preset_of(config: Config) -> Preset:
    return PRESETS[config.preset]


def answer_for(memory: Any) -> Callable[[State, Any, int], Any] | None:
    """For a preset that answers with several points, `answer(state, space, n_ineq)` makes them.

    It is found by the memory, since `result_of` is given no config.
    """
    answers: dict[type, Any] = {FrontMemory: front_of, OptimaMemory: optima_of}
    return answers.get(type(memory))
