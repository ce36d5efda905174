"""Speed against other optimizers, and scaling, as Markdown tables."""

import argparse
import platform
import tempfile
import time
from importlib import metadata
from pathlib import Path

import jax

import cmpsowv_problems as problems

from . import batched, peers, protocol, scaling, success, throughput, waits
from .markdown import note

# The success table follows the protocol, whose compiled programs it uses again.
_WITH_PEERS = {"throughput": throughput.run, "protocol": protocol.run, "success": success.run}
_ALONE = {"waits": waits.run, "scaling": scaling.run}
_PARTS = [*_WITH_PEERS, *_ALONE]
# Each size's default, its value with --quick, and its meaning.
_SIZES = {
    "repeats": (3, 1, "timings behind each median"),
    "runs": (64, 4, "throughput: runs of the batched solvers"),
    "throughput-evals": (50_000, 2000, "throughput: the budget of a run"),
    "slow-repeats": (1, 1, "throughput: timings of pymoo and of the oracle"),
    "max-evals": (240_000, 10_000, "protocol, success: the budget of a run"),
    "protocol-runs": (25, 4, "protocol, success: runs a problem of the batched solvers"),
    "scipy-sample": (1, 1, "protocol: SciPy's runs a problem"),
    "pygmo-runs": (10, 2, "success: pygmo's runs a problem and setting"),
    "slow-runs": (2, 2, "success: SciPy's and pymoo's runs a problem"),
    "scaling-runs": (32, 4, "scaling: runs of the base case"),
    "scaling-evals": (20_000, 2000, "scaling: budget of the base case"),
}


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be at least 1, not {text}")
    return int(text)


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    add, suite, presets = parser.add_argument, problems.suite("cec2006-paper"), [*batched.PRESETS]
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(_PARTS)}; by default all")
    for name, (default, _, meaning) in _SIZES.items():
        add(
            f"--{name}", type=_positive, default=default, metavar="N", help=f"{meaning} ({default})"
        )
    names = {"nargs": "+", "type": str.lower, "choices": suite, "metavar": "NAME"}
    add("--throughput-problems", default=["g01", "g04", "g07", "g10", "g19"], **names)
    add("--problems", default=suite, help="protocol, success: by default the paper's 22", **names)
    add("--presets", nargs="+", choices=presets, default=presets)
    add("--plain", nargs="*", choices=presets, default=["paper"], help="under plain jit(vmap)")
    add("--peers", nargs="+", choices=success.PEERS, default=["pygmo", "scipy"], help="for success")
    add("--pygmo-only", action="store_true", help="throughput: no slow peers, and no chart")
    add("--beside", type=Path, metavar="DIR", help="waits: the source of another version")
    add("--chart", default="docs/images/speed.svg", help="where the chart goes (%(default)s)")
    add("--float32", action="store_true", help="the batched solvers in float32, as a TPU prefers")
    add("--quick", action="store_true", help="a smoke test; its figures are noise")
    if parser.parse_args().quick:
        sizes = {name.replace("-", "_"): quick for name, (_, quick, _) in _SIZES.items()}
        chart = Path(tempfile.gettempdir()) / "speed.png"
        parser.set_defaults(**sizes, throughput_problems=["g04"], problems=["g04"], chart=chart)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"there is no part {min(unknown)!r}; choose from {', '.join(_PARTS)}")
    return options


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    text = f"{peers.CORES} cores of {next(models, platform.processor() or platform.machine())}"
    if jax.default_backend() != "cpu":
        text += f"; batched solvers on {jax.device_count()} × {jax.devices()[0].device_kind}"
    return text + (", float64" if jax.config.jax_enable_x64 else ", batched solvers in float32")


def _versions() -> str:
    installed = {d.name.lower(): d.version for d in metadata.distributions()}
    names = ("jax", "numpy", "scipy", "pygmo", "pymoo", "evosax")
    return ", ".join(f"{name} {installed[name]}" for name in names if name in installed)


def main() -> None:
    options = _parse()
    jax.config.update("jax_enable_x64", not options.float32)
    jax.config.update("jax_num_cpu_devices", peers.CORES)
    jax.config.update("jax_enable_compilation_cache", options.quick)
    options.machine = _machine()
    note(f"{options.machine}; Python {platform.python_version()}, {_versions()}.")
    for part in (part for part in _PARTS if part in (options.parts or _PARTS)):
        start = time.perf_counter()
        if part in _ALONE:
            _ALONE[part](options)
        else:
            with peers.start_pool() as pool:
                _WITH_PEERS[part](pool, options)
        note(f"<!-- {part} took {time.perf_counter() - start:.0f} s -->")


if __name__ == "__main__":
    main()
