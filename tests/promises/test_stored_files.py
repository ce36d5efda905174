"""What a release stored opens whole, and each run goes on to its answer."""

import json
import shutil
from contextlib import nullcontext

import jax
import numpy as np
import pytest

import cmpsowv_jax as cm
import surrogate_cases
from cmpsowv_jax.presets import PRESETS
from cmpsowv_jax.study import StudyError, read_study, report
from promises import stored_cases as cases
from promises.stored_cases import BEST, CONFIGS, DATA, PAUSES, PROBLEM, SPACE, as_json

RELEASES = sorted(path.parent.name for path in DATA.glob("*/adaptive.ckpt"))


def _case(value, release, name):
    """Each format compiles for itself, so only the first release's files are tested every time."""
    return pytest.param(value, id=name, marks=[pytest.mark.slow] * (release != "8123f13"))


@pytest.fixture(params=[_case(release, release, release) for release in RELEASES])
def folder(request):
    return DATA / request.param


def assert_held(folder, name, found):
    """As text, in which NaN equals NaN; and by value, so that 1 equals 1.0."""

    def text(value):
        return json.dumps(json.loads(json.dumps(value), parse_int=float), sort_keys=True)

    assert text(found) == text(json.loads((folder / "held.json").read_text())[name])


def assert_solved(result):
    assert result.feasible and result.n_evals == 3000
    assert result.fun == pytest.approx(BEST, abs=1e-3)
    assert result.x["parts"] == {"teeth": 4, "alloy": "brass"}


def assert_has_the_whole_algorithm(state):
    """Format 1 had no search over discrete variables."""
    assert state.memory.search.annealer.epoch > 0


def test_the_first_release_is_there():
    assert "8123f13" in RELEASES


@pytest.mark.parametrize("preset", CONFIGS)
def test_a_checkpoint_opens_and_goes_on(folder, preset):
    state = cm.load(folder / f"{preset}.ckpt", problem=PROBLEM, config=CONFIGS[preset])
    before = cm.result_of(state, PROBLEM)
    assert_held(folder, preset, as_json(before))
    resumed = cm.resume(state, PROBLEM, CONFIGS[preset])
    after = cm.result_of(resumed, PROBLEM)
    assert after.n_evals == 3000
    solved_before = before.feasible and before.fun == pytest.approx(BEST, abs=1e-9)
    assert solved_before or (after.violation, after.fun) < (before.violation, before.fun)
    assert after.fun == pytest.approx(PROBLEM.evaluate(after.x)[0])
    if preset == "adaptive":
        assert_solved(after)
        assert_has_the_whole_algorithm(resumed)


def test_a_finished_run_keeps_its_answer(folder):
    state = cm.load(folder / "finished.ckpt", problem=PROBLEM, config=CONFIGS["cpsowv"])
    state = cm.resume(state, PROBLEM, CONFIGS["cpsowv"])
    assert_held(folder, "finished", as_json(cm.result_of(state, PROBLEM)))


@pytest.mark.parametrize("folder", sorted(DATA.iterdir()), ids=lambda folder: folder.name)
def test_every_stored_number_is_still_there(folder):
    for path in folder.glob("*.ckpt"):
        leaves = [leaf for leaf in jax.tree.leaves(cm.load(path)) if isinstance(leaf, jax.Array)]
        keys = [leaf for leaf in leaves if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)]
        arrays = [leaf for leaf in leaves if not any(leaf is key for key in keys)]
        loaded = {np.asarray(a).tobytes() for a in [*arrays, *map(jax.random.key_data, keys)]}
        with np.load(path) as stored:
            names = [
                name for name in stored if name != "manifest.json" and not cases.is_converted(name)
            ]
            assert names and [name for name in names if stored[name].tobytes() not in loaded] == []


@pytest.mark.parametrize("pause", ["line-search", "differences"])
def test_the_matrices_of_sqp_become_factors_of_themselves(folder, pause):
    path, prefix = folder / f"ask-tell-{pause}.ckpt", "state.pause.state.memory.search.walker."
    iterate = cm.load(path).pause.state.memory.search.iterate
    factor, line = np.asarray(iterate.model.factor), iterate.line
    with np.load(path) as stored:
        names = "model.inverse_hessian", "line.active", "line.correction"
        inverse_hessian, held, correction = (stored[prefix + name] for name in names)
    np.testing.assert_allclose(factor @ factor.T, inverse_hessian, atol=1e-12)
    np.testing.assert_allclose(factor @ line.images[0], line.step, atol=1e-9)
    changes = line.active.in_slots(line.sides * line.scales)
    np.testing.assert_allclose(
        factor @ line.active.least_step(changes), correction @ held, atol=1e-9
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("*/bowl-*.ckpt")), ids=lambda path: f"{path.parent.name}/{path.stem}"
)
def test_a_run_with_a_search_of_its_own_goes_on(path):
    bowl = cases.BOWLS[path.stem.removeprefix("bowl-")]
    state = cm.resume(cm.load(path, problem=bowl), bowl, cases.BOWL_CONFIG)
    assert cm.result_of(state, bowl).fun < 1e-12


@pytest.mark.parametrize(
    "path",
    [
        _case(path, path.parent.name, f"{path.parent.name}/{path.stem}")
        for path in sorted(DATA.glob("*/ask-tell-*.ckpt"))
    ],
)
def test_points_that_were_out_can_be_told_and_the_run_goes_on(path):
    folder, pause, state = path.parent, path.stem.removeprefix("ask-tell-"), cm.load(path)
    optimizer = cm.AskTell.resume(state, SPACE, CONFIGS["adaptive"])
    optimizer = cm.AskTell.resume(optimizer.state, SPACE, CONFIGS["adaptive"])  # Stored again.
    points, result = cm.AskTell.resume(state, SPACE, CONFIGS["adaptive"]).ask(), optimizer.result()
    assert_held(folder, pause, {"points": as_json(points), "result": as_json(result)})
    fun, ineq, eq = zip(*(cases.design(x, cases.ARGS) for x in points), strict=True)
    optimizer.tell(fun, ineq=ineq, eq=eq)
    assert optimizer.result().n_evals == result.n_evals + (PAUSES | {"hop": cases.HOP})[pause]
    while not optimizer.done:
        cases.tell(optimizer)
    assert_solved(optimizer.result())
    assert_has_the_whole_algorithm(optimizer.state.pause.state)


@pytest.mark.parametrize("path", sorted(DATA.glob("*/grid.ckpt")), ids=lambda p: p.parent.name)
def test_a_run_in_a_finite_space_still_knows_its_points(path):
    told = json.loads((path.parent / "held.json").read_text())["grid"]
    optimizer = cm.AskTell.resume(cm.load(path), cases.GRID, cases.GRID_CONFIG)
    assert optimizer.result().n_evals == len(told)
    assert not any(point in told for point in optimizer.ask().tolist())


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("*/any-order.ckpt")), ids=lambda p: p.parent.name)
def test_a_run_with_a_model_has_its_points_out_and_goes_on(path):
    optimizer = cm.AskTell.resume(cm.load(path), surrogate_cases.SPACE, cases.MODELLED)
    held = {"points": as_json(optimizer.ask()), "result": as_json(optimizer.result())}
    assert_held(path.parent, "any-order", held)
    trials = optimizer.result().trials
    assert [
        x for x, s in zip(trials.x, trials.state, strict=True) if s == "running"
    ] == optimizer.ask()
    assert (trials.state != "running").sum() == held["result"]["n_evals"]
    while not optimizer.done:
        surrogate_cases.tell(optimizer, optimizer.ask())
    assert optimizer.result().n_evals == 20 and optimizer.result().fun <= held["result"]["fun"]


@pytest.mark.parametrize("path", sorted(DATA.glob("*/noisy-*.ckpt")), ids=lambda p: p.stem)
def test_a_run_under_noise_has_its_estimate(path):
    best = cm.load(path).pause.state.global_best
    result, error = json.loads((path.parent / "held.json").read_text())[path.stem]
    assert (best.fun, best.error, best.numbers.tolist()) == (result["fun"], error, result["x"])


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("*/several-*.ckpt")), ids=lambda p: p.stem)
def test_a_run_for_several_points_or_periods_has_its_points_out_and_goes_on(path):
    config, function = cases.SEVERAL[path.stem]
    optimizer = cm.AskTell.resume(cm.load(path), cases.LINE, config)
    assert_held(path.parent, path.stem, cases.points_and_values(optimizer))
    while not optimizer.done:
        optimizer.tell([function(x[0]) for x in optimizer.ask()])
    result = optimizer.result()
    assert result.n_evals == config.max_evals and abs(result.x).max() == pytest.approx(1, abs=0.02)


def test_a_finished_study_opens_and_reports(folder, tmp_path):
    study = read_study(folder / "finished-study")
    assert [run[1:3] for run in study.runs] == [(p, i) for p in study.presets for i in range(4)]
    for run in study.runs:
        gauge, _, last_layer, alloy, teeth, rate, *width = run.x
        x = {"width": np.array(width), "rate": rate, "gauge": gauge, "layers": (0, last_layer)}
        x["parts"] = {"teeth": teeth, "alloy": ["steel", "brass"][int(alloy)]}
        assert run.fun == pytest.approx(cases.design(x, cases.ARGS)[0])
    assert study.histories["design", "adaptive"].fun.shape == (4, 6)
    assert "cpsowv" in report(folder / "finished-study", out=tmp_path).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.every_jax
def test_an_unfinished_study_goes_on(folder, tmp_path):
    whole = read_study(folder / "finished-study")
    copy = shutil.copytree(folder / "unfinished-study", tmp_path / "study")
    if jax.__version__ != whole.manifest.versions["jax"]:
        # A problem is known by the program that it compiles to, which only that JAX writes.
        with pytest.raises(StudyError, match="it was run with jax"):
            cases.study(copy)
        return
    made_by = {row.preset: row.revision for row in whole.manifest.made_by}
    revised = made_by["adaptive"] != PRESETS["adaptive"].revision
    with (
        pytest.warns(UserWarning, match="adaptive is now at revision") if revised else nullcontext()
    ):
        study = cases.study(copy)
    assert study.runs[:6] == whole.runs[:6]
    assert [run.fun for run in study.runs[6:]] == pytest.approx([BEST, BEST], abs=1e-3)
    assert read_study(copy).runs == study.runs
    page = report(copy).read_text(encoding="utf-8")
    assert (f"revision {made_by['adaptive']} made the runs 0 to 1 of design" in page) == revised


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("*/reals-*.ckpt")), ids=lambda p: p.stem)
def test_a_local_search_that_was_under_way_goes_on(path):
    optimizer = cm.AskTell.resume(cm.load(path), *cases.REALS[path.stem])
    assert_held(path.parent, path.stem, cases.points_and_values(optimizer))
    while not optimizer.done:
        cases.tell_bowl(optimizer)
    assert optimizer.result().fun < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(DATA.glob("*/state-*.ckpt")), ids=lambda p: p.stem)
def test_the_state_of_each_other_preset_goes_on(path):
    config, problem = cases.STATES[path.stem]
    state = cm.load(path, problem=problem, config=config)
    assert_held(path.parent, path.stem, as_json([state.n_evals, state.global_best.fun]))
    end = cm.resume(state, problem, config)
    assert end.n_evals == config.max_evals and end.global_best.fun <= state.global_best.fun


@pytest.mark.slow
def test_a_run_that_two_releases_worked_on_goes_on():
    state = cm.load(DATA / "0f15b0b/begun-in-format-1.ckpt")
    assert_held(DATA / "0f15b0b", "begun-in-format-1", as_json(cm.result_of(state, PROBLEM)))
    assert_solved(cm.result_of(cm.resume(state, PROBLEM, CONFIGS["adaptive"]), PROBLEM))


@pytest.mark.slow
def test_few_variables_with_many_rows_go_on_with_sqp():
    problem, config = cases.MANY_ROWS, cases.BOWL_CONFIG
    state = cm.resume(cm.load(DATA / "0f15b0b/many-rows.ckpt", problem=problem), problem, config)
    assert cm.result_of(state, problem).fun == pytest.approx(-1, abs=1e-9)
    assert state.memory.search.iterate.model.factor.shape == (2, 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("*/outdated-*.ckpt")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_ask_and_tell_takes_the_points_that_were_out_and_gets_todays_search(path):
    space, config, stored = cases.outdated_space(path.stem), cases.BOWL_CONFIG, cm.load(path)
    optimizer = cm.AskTell.resume(stored, space, config)
    due = optimizer.result().n_evals + len(optimizer.ask())
    cases.tell_outdated(optimizer, path.stem)
    assert optimizer.result().n_evals == due
    new = cm.AskTell(0, space, config)
    cases.tell_outdated(new, path.stem)
    assert len({jax.tree.structure(each.state.pause) for each in (optimizer, new)}) == 1
    while not optimizer.done:
        cases.tell_outdated(optimizer, path.stem)
    assert optimizer.result().fun == pytest.approx(cases.OUTDATED[path.stem][3], abs=1e-7)
