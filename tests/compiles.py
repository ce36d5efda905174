"""Watching what JAX compiles, in any thread."""

import contextlib

import jax

_watchers = []


def _note(event, seconds, **about):
    if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
        for lowered in _watchers:
            lowered.append(about.get("fun_name"))


jax.monitoring.register_event_duration_secs_listener(_note)


@contextlib.contextmanager
def compiled():
    """A list that gets an entry for each program that is lowered within the block."""
    _watchers.append(lowered := [])
    try:
        yield lowered
    finally:
        _watchers.pop()
