"""Conditional spaces, as the sampler infers them from a study."""

import math

import optuna
import pytest

from cmpsowv_jax.integrations.optuna import SurrogateSampler
from cmpsowv_jax.integrations.optuna.space import conditions_in, space_of


def inferred(objective):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 80)
    names = list(space := space_of(study.trials))
    conditions = conditions_in(study.trials, space)
    return names, {(names[c.columns[0]], names[c.parent]): c.values for c in conditions}


def test_nested_choices_layers_and_conjunctions_are_found():
    def objective(trial):
        kind, depth = trial.suggest_categorical("kind", "abc"), trial.suggest_int("depth", 1, 3)
        for layer in range(1, depth):
            trial.suggest_int(f"width {layer}", 1, 99)
        if kind != "a" and trial.suggest_categorical("decays", [False, True]):
            trial.suggest_float("decay", 0, 1)
        if kind == "a" and depth == 3:
            trial.suggest_float("skip", 0, 1)
        return 0

    assert inferred(objective)[1] == {
        ("width 1", "depth"): (1, 2),
        ("width 2", "depth"): (2,),
        ("decays", "kind"): (1, 2),
        ("decay", "decays"): (1,),
        ("skip", "kind"): (0,),
        ("skip", "depth"): (2,),
    }


def test_a_parameter_that_no_condition_explains_is_left_to_the_independent_sampler():
    def objective(trial):
        trial.suggest_categorical("kind", "abc")
        return trial.suggest_float("x", 0, 1) > 0.5 and trial.suggest_float("y", 0, 1)

    assert inferred(objective) == (["kind", "x"], {})


@pytest.mark.slow
def test_the_model_covers_a_branchs_parameters_and_repeats_no_trial():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["plain", "sgd", "adam"])
        if kind == "sgd":
            return 50 * (trial.suggest_float("momentum", 0, 1) - 0.9) ** 2
        if kind == "adam":
            return 1 + math.log10(trial.suggest_float("eps", 1e-8, 1, log=True) / 1e-3) ** 2
        return 0.5

    study = optuna.create_study(sampler=SurrogateSampler(35, seed=0))
    study.optimize(objective, 35)
    assert study.best_value < 1e-4
    assert len({tuple(each.params.items()) for each in study.trials}) == 35
