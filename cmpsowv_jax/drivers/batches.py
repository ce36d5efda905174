"""The batching rule of a whole run: what `jax.vmap(solve)` does."""

from functools import partial

import jax

from cmpsowv_jax.jax_support.deferred import Target, deferred
from cmpsowv_jax.jax_support.platforms import by_platform
from cmpsowv_jax.jax_support.rows import Rows, batched_by, with_leading_axis

from . import choose, fused, on_cores, slots
from .fused import Answer, Job


def answer(job: Job, mapped: bool) -> Answer:
    """Inside `jit`: the run's answer. If it is known to be `mapped`, no single run is traced."""
    job = jax.lax.stop_gradient(job)
    if not choose.has_own_batching(job.prepared):
        return fused.answer(job)
    if not jax.sharding.get_abstract_mesh().empty:
        return batched_by(fused.answer, _on_each_device)(job)
    return batched_by(_one if mapped else fused.answer, _many)(job)


def _one(job: Job) -> Answer:
    return deferred(lambda target, job: fused.answer(job), fused.answer_shapes(job), job)


def _many(jobs: Rows[Job]) -> Answer:
    shapes = with_leading_axis(fused.answer_shapes(jobs.member_shapes()), len(jobs))
    return deferred(_for_target, shapes, jobs)


def _for_target(target: Target, jobs: Rows[Job]) -> Answer:
    # Slots would gather a batch that the compiler keeps split.
    if target.several_devices or not len(jobs):
        return jobs.vmap(fused.answer)
    if target.cpu and not target.exported and choose.suits_cores(jobs.member_shapes().prepared):
        return on_cores.called_back(jobs)
    return _in_slots(target.cpu, jobs)


def _on_each_device(jobs: Rows[Job]) -> Answer:
    return by_platform(jobs, cpu=partial(_in_slots, True), accelerator=partial(_in_slots, False))


def _in_slots(cpu: bool, jobs: Rows[Job]) -> Answer:
    return slots.answers(jobs, choose.n_slots(jobs.member_shapes().prepared, cpu))
