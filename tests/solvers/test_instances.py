"""`solve_many` on the instances of a problem."""

import tracemalloc

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import cmpsowv_jax as cm

CONFIG = cm.Config.cpsowv(max_evals=200, population=10)
CENTRES = np.array([[0.5, 0], [-1, 1], [1.5, 0.2]])


def distance(x, args):
    return args["weight"] * ((x - args["centre"]) ** 2).sum()


def bowl(centre=(0.0, 0.0), upper=(2.0, 2.0)):
    return cm.Problem(
        distance, cm.Real(-2, upper), args={"weight": 3.0, "centre": np.array(centre)}
    )


def many(*given, **options):
    return cm.solve_many(7, bowl(), CONFIG, *given, **options)


def test_instance_i_has_the_runs_of_the_key_folded_with_i():
    uppers = np.array([[2.0, 2], [-1.5, 2], [1, 0]])
    results = many(4, args={"centre": CENTRES}, upper=uppers, runs_per_device=2)
    assert results.x.shape == (3, 4, 2)
    for i, own in enumerate(map(bowl, CENTRES, uppers)):
        alone = cm.solve_many(jax.random.fold_in(jax.random.key(7), i), own, CONFIG, 4)
        np.testing.assert_allclose(results.x[i], alone.x, rtol=1e-9)
        np.testing.assert_allclose(results.fun[i], alone.fun, rtol=1e-7)


def test_a_stack_gives_what_its_arrays_do_and_by_default_one_run_each():
    given = many(args={"centre": CENTRES})
    assert given.x.shape == (3, 2)
    stacks = (
        cm.stack(map(bowl, CENTRES)),
        jax.vmap(lambda row: jax.tree.map(lambda a: a[row], cm.stack(map(bowl, CENTRES))))(
            np.arange(3)
        ),
    )
    for stacked in stacks:
        np.testing.assert_allclose(cm.solve_many(7, stacked, CONFIG).x, given.x, rtol=1e-9)


def test_a_bad_instance_gets_its_status_and_changes_no_other():
    centres, uppers = CENTRES.copy(), np.full((3, 2), 2.0)
    sound = many(args={"centre": centres}, upper=uppers)
    centres[0, 1], uppers[2, 0] = np.nan, -3
    results = many(args={"centre": centres}, upper=uppers)
    names = [cm.Status(code).name for code in results.status]
    assert names == ["NON_FINITE", "MAX_EVALS", "INVALID_BOUNDS"]
    assert results.x[1].tolist() == sound.x[1].tolist()


@pytest.mark.slow
def test_bounds_are_given_like_x_and_may_be_infinite():
    space = {"n": cm.Integer(0, 9), "y": cm.Real(0, 1), "kind": cm.Choice([2.0, 1.0])}
    problem = cm.Problem(lambda x: x["n"] + x["kind"] + (x["y"] - 50) ** 2, space)
    results = cm.solve_many(0, problem, lower={"n": [0.5, 3]}, upper={"y": [np.inf, 2]})
    assert results.x["n"].tolist() == [1, 3] and results.x["kind"].tolist() == [1, 1]
    np.testing.assert_allclose(results.x["y"], [50, 2], atol=1e-5)


@pytest.mark.slow
def test_a_stack_of_different_problems_or_of_orderings():
    other = cm.Problem(lambda x: (x[0] - 1) ** 2 + 5, [(0, 3)])
    results = cm.solve_many(0, cm.stack([bowl(), other]), cm.Config.paper(max_evals=5000))
    np.testing.assert_allclose(results.fun, [0, 5], atol=1e-4)

    def misplaced(order, wanted):
        return (order != wanted).sum()

    wanted = np.array([[2, 0, 1], [1, 2, 0]])
    orderings = cm.stack(cm.Problem(misplaced, cm.Permutation(3), args=row) for row in wanted)
    assert cm.solve_many(0, orderings, cm.Config(max_evals=300)).x.tolist() == wanted.tolist()


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        (
            {"args": {"centre": CENTRES, "weight": np.ones(4)}},
            ValueError,
            r"args\['centre'\] has 3, args\['weight'\] has 4",
        ),
        (
            {"args": {"centre": CENTRES}, "lower": np.zeros((5, 2))},
            ValueError,
            "has 3, lower has 5",
        ),
        ({"args": {"centre": CENTRES, "weight": 1.0}}, ValueError, r"\['weight'\] has none"),
        ({"args": {"centre": CENTRES[:0]}}, ValueError, "has none"),
        ({"args": {"centre": "abc"}}, TypeError, "numbers and arrays only"),
        ({"upper": [1.0, 2.0]}, ValueError, r"upper has shape \(2,\), but needs a leading axis"),
    ],
)
def test_leading_axes_that_disagree_are_named(options, error, words):
    with pytest.raises(error, match=words):
        many(**options)


def test_what_instances_cannot_differ_in_is_refused():
    with pytest.raises(ValueError, match="a stack has its own args and bounds; leave args= out"):
        cm.solve_many(0, cm.stack([bowl(), bowl()]), args={"centre": CENTRES})
    sized = cm.Problem(lambda x, n: jnp.ones(n).sum() * x[0], [(0, 1)], args=2)
    with pytest.raises(TypeError, match="sets a size"):
        cm.solve_many(0, sized, args=np.array([2, 3]))
    with pytest.raises(TypeError, match=r"lower\['c'\] is given, but a Choice has no bounds"):
        cm.solve_many(0, cm.Problem(lambda x: x["c"], {"c": cm.Choice([1, 2])}), lower={"c": [1]})


@pytest.mark.slow
def test_memory_grows_by_the_results_alone():
    def peak_beyond_the_results(count):
        centres = np.zeros((count, 2))
        tracemalloc.start()
        results = cm.solve_many(0, bowl(), short, args={"centre": centres}, runs_per_device=500)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - sum(leaf.nbytes for leaf in jax.tree.leaves(results))

    short = cm.Config.cpsowv(max_evals=4, population=4)
    _, few, tenfold = map(peak_beyond_the_results, (10, 10_000, 100_000))
    assert tenfold < 1.5 * few
