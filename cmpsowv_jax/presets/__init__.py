"""The algorithms, each a list of phases over the operators."""

from .adaptive.generation import ADAPTIVE
from .published import CPSOWV, PAPER

PRESETS = {"adaptive": ADAPTIVE, "paper": PAPER, "cpsowv": CPSOWV}
