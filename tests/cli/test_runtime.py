"""The precision that the command chooses."""

import jax
import pytest

from cmpsowv_jax.cli import runtime


@pytest.mark.parametrize(
    ("tpu", "variable", "x64"), [(False, None, True), (True, None, False), (True, "1", True)]
)
def test_a_tpu_gets_float32_unless_the_user_insists(monkeypatch, tpu, variable, x64):
    settings = {}
    monkeypatch.setattr(jax.config, "update", settings.__setitem__)
    monkeypatch.setattr(runtime, "start_cache", lambda: None)
    monkeypatch.setattr(runtime, "find_spec", lambda name: name)
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu" if tpu else "cpu")
    monkeypatch.delenv("JAX_ENABLE_X64", raising=False)
    if variable:
        monkeypatch.setenv("JAX_ENABLE_X64", variable)
    runtime.start()
    runtime.suit_the_device()
    assert settings["jax_enable_x64"] == x64
