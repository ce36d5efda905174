"""The algorithms, each a list of pieces over the operators."""

from cmpsowv_jax.core.config import Config

from .adaptive.generation import adaptive
from .adaptive.lagrangian_search import LAGRANGIAN
from .adaptive.sqp_search import SQP
from .preset import Preset
from .published import CPSOWV, PAPER
from .surrogate.generation import SURROGATE

PRESETS = {
    "adaptive": adaptive([SQP, LAGRANGIAN]),
    "paper": PAPER,
    "cpsowv": CPSOWV,
    "surrogate": SURROGATE,
}


def preset_of(config: Config) -> Preset:
    return PRESETS[config.preset]
