"""Which GPUs a task takes, by Slurm's variables as mocked here."""

import os

import jax
import pytest

from cmpsowv_jax.cli import cluster

TASK = {"SLURM_LOCALID": "1"}
ONE_EACH = TASK | {"SLURM_GPUS_PER_TASK": "1"}


@pytest.mark.parametrize(
    ("variables", "taken"),
    [
        # Slurm shows a task its own GPUs only, renumbered or not.
        (ONE_EACH | {"CUDA_VISIBLE_DEVICES": "0"}, [0]),
        (ONE_EACH | {"CUDA_VISIBLE_DEVICES": "3"}, [0]),
        (ONE_EACH | {"ROCR_VISIBLE_DEVICES": "3"}, [0]),
        (TASK | {"CUDA_VISIBLE_DEVICES": "GPU-b668a901"}, [0]),
        (TASK | {"SLURM_GPUS_PER_TASK": "a100:2", "CUDA_VISIBLE_DEVICES": "2,3"}, [0, 1]),
        # It sees all of its node's, as JAX expects.
        (TASK | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
        (ONE_EACH | {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}, None),
        # No GPU, no Slurm, or the user's own choice.
        (TASK, None),
        (TASK | {"CUDA_VISIBLE_DEVICES": ""}, None),
        ({"CUDA_VISIBLE_DEVICES": "0"}, None),
        (ONE_EACH | {"CUDA_VISIBLE_DEVICES": "0", "JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_a_task_takes_the_gpus_that_are_bound_to_it(monkeypatch, variables, taken):
    calls = []
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: calls.append(options))
    cluster.join_hosts(None, None, None)
    assert calls == [{"local_device_ids": taken}]
