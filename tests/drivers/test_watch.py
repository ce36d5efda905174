"""Progress, the time limit, the callback and Ctrl-C, in each plain call that runs long.

A test of the time limit asks only that a run which could take hours ends, and with what.
"""

import _thread
import dataclasses
import math
import signal
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm
from cmpsowv_jax.drivers import choose
from cmpsowv_jax.system.stopwatch import Stopwatch, compiling

ENDLESS, slow = 2_000_000_000, pytest.mark.slow
BOWL = cm.Problem(lambda x, at: (x - at) @ (x - at), [(-2, 2)] * 2, args=0.5)
TRADE = cm.Problem(lambda x: [x[0], 1 - x[0] + x[1]], [(0, 1)] * 2)


def swarm(budget):
    return cm.Config.cpsowv(max_evals=budget, population=20)


def resumed(budget, **watch):
    state = cm.resume(cm.init(0, BOWL, swarm(budget)), BOWL, swarm(budget), **watch)
    return cm.result_of(state, BOWL)


def sized(budget):
    return cm.Config(max_evals=budget, population=20)


CALLS = {
    "solve": lambda budget, **watch: cm.solve(0, BOWL, swarm(budget), **watch),
    "resume": resumed,
    "cores": lambda budget, **watch: cm.solve_many(0, BOWL, swarm(budget), 5, **watch),
    "track": lambda budget, **watch: cm.track(0, BOWL, np.arange(3.0), swarm(budget), **watch),
    "front": lambda budget, **watch: cm.solve_front(0, TRADE, sized(budget), 5, **watch),
    "optima": lambda budget, **watch: cm.solve_optima(0, BOWL, sized(budget), **watch),
}
CALLS |= {"fused": CALLS["solve"], "one slot": CALLS["cores"], "slots": CALLS["cores"]}
MARKS = {"solve": []} | {name: [slow, pytest.mark.every_jax] for name in ("cores", "fused")}


@pytest.fixture(params=[pytest.param(name, marks=MARKS.get(name, [slow])) for name in CALLS])
def call(request, monkeypatch):
    if request.param in ("solve", "resume", "front", "optima"):
        monkeypatch.setattr(choose, "_MOST_PHASES", math.inf)
    if request.param == "fused":
        monkeypatch.setattr(choose, "_MOST_PHASES", 0)
    if "slot" in request.param:
        monkeypatch.setattr(choose, "for_blocks", lambda _: choose.Driver.SLOTS)
        monkeypatch.setattr(choose, "n_slots", lambda *_: 2 if request.param == "slots" else 1)
    return CALLS[request.param]


def assert_cut_short(result, status):
    assert np.all(result.status == status) and 0 < np.max(result.n_evals) < ENDLESS
    begun = np.asarray(result.n_evals) > 0
    assert np.isfinite(np.asarray(result.fun)[begun]).any()
    assert np.isnan(np.asarray(result.fun)[~begun]).all()


def test_a_run_that_is_watched_is_the_same_run(call, capsys):
    seen = []
    plain, watched = call(3000), call(3000, progress=True, max_time=1e6, callback=seen.append)
    jax.tree.map(np.testing.assert_array_equal, plain, watched)
    spent = [int(np.sum(each.n_evals)) for each in seen]
    assert spent == sorted(spent) and spent[-1] == np.sum(plain.n_evals)
    assert "violation 0" in capsys.readouterr().err


def test_the_time_limit_and_the_callback_end_a_run_with_the_best_so_far(call):
    assert_cut_short(call(ENDLESS, max_time=0.05), cm.Status.TIME_LIMIT)
    result = call(ENDLESS, callback=lambda so_far: np.sum(so_far.n_evals) > 500)
    assert_cut_short(result, cm.Status.STOPPED)
    with pytest.raises(ZeroDivisionError):
        call(ENDLESS, callback=lambda _: 1 / 0)


def test_ctrl_c_carries_the_best_so_far(call, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job has none.
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    with pytest.raises(KeyboardInterrupt) as caught:
        call(ENDLESS, callback=lambda _: _thread.interrupt_main())
    assert_cut_short(caught.value.result, cm.Status.STOPPED)


def test_a_state_that_was_stopped_goes_on_as_it_would_have():
    config = swarm(3000)
    first = cm.init(0, BOWL, config)
    stopped = cm.resume(first, BOWL, config, callback=lambda so_far: so_far.n_steps > 5)
    assert stopped.status == cm.Status.STOPPED and stopped.n_evals < 3000
    ends = (cm.result_of(cm.resume(state, BOWL, config), BOWL) for state in (first, stopped))
    jax.tree.map(np.testing.assert_array_equal, *ends)


@slow
def test_trials_that_have_ended_are_kept():
    def loss(x):
        return x @ x, {"first": x[0]}

    problem, config = cm.Problem(loss, [(0, 1)] * 2), cm.Config.surrogate(500)
    result = cm.solve(0, problem, config, callback=lambda so_far: len(so_far.trials) > 6)
    assert_cut_short(result, cm.Status.STOPPED)
    state = cm.resume(cm.init(0, problem, config), problem, config, max_time=1e-3)
    assert state.status == cm.Status.TIME_LIMIT
    assert cm.resume(state, problem, dataclasses.replace(config, max_evals=9)).n_evals == 9


def test_minimize_stops_within_a_population_and_counts_what_it_evaluated():
    values = []

    def costly(x):
        time.sleep(0.05)
        values.append(x @ x)
        return values[-1]

    result = cm.minimize(costly, [(-2, 2)] * 2, config=swarm(10**6), max_time=0.1, rng=0)
    assert (result.status, result.success) == (cm.Status.TIME_LIMIT, False)
    assert result.nfev == len(values) < 20 and result.fun == min(values)


def test_ctrl_c_in_minimize_carries_the_best_so_far():
    values = []

    def interrupted(x):
        if len(values) == 100:
            raise KeyboardInterrupt
        values.append(x @ x)
        return values[-1]

    with pytest.raises(KeyboardInterrupt) as caught:
        cm.minimize(interrupted, [(-2, 2)] * 2, config=swarm(10**6), rng=0)
    assert caught.value.result.fun == min(values) and caught.value.result.nfev == 100


@pytest.mark.parametrize("watch", [{"max_time": 1}, {"callback": print}])
def test_under_jit_or_vmap_they_say_what_to_use(watch):
    def solve(key):
        return cm.solve(key, BOWL, swarm(100), **watch)

    for call in (jax.jit(solve), lambda key: jax.vmap(solve)(jnp.arange(2))):
        with pytest.raises(TypeError, match=r"Config\(max_evals=.*solve_many takes both"):
            call(0)


@pytest.mark.parametrize(
    ("watch", "words"),
    [
        ({"max_time": 0}, "more than 0"),
        ({"max_time": "1"}, "seconds"),
        ({"callback": 1}, "function"),
    ],
)
def test_bad_options_are_refused(watch, words):
    with pytest.raises((TypeError, ValueError), match=words):
        cm.solve(0, BOWL, swarm(100), **watch)


def test_the_clock_stands_still_while_something_compiles():
    clock = Stopwatch()
    with clock.in_use(), compiling():
        before = clock.seconds
        with compiling():
            time.sleep(0.01)
        assert clock.seconds == before
