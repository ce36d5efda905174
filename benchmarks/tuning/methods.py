"""One run of each method on a task. A run is a list of rows, one for each trial trained in full."""

import logging
import math
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import optuna

import cmpsowv_jax as cm
from cmpsowv_jax.integrations.optuna import SurrogateSampler

from .tasks import EPOCHS, Task, task

Rows = list[list[float]]
_SAMPLERS: dict[str, Callable[..., Any]] = {
    "SurrogateSampler": SurrogateSampler,
    "TPESampler": optuna.samplers.TPESampler,
    "GPSampler": optuna.samplers.GPSampler,
    "RandomSampler": optuna.samplers.RandomSampler,
}


def _study(sampler: str, seed: int, **settings: Any) -> optuna.Study:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore")
    return optuna.create_study(sampler=_SAMPLERS[sampler](seed=seed), **settings)


def _suggested(trial: optuna.Trial, space: dict[str, Any]) -> dict[str, Any]:
    x: dict[str, Any] = {}
    for name, each in space.items():
        if not all(x.get(parent) in values for parent, values in each._when):
            continue
        if isinstance(each, cm.Choice):
            x[name] = trial.suggest_categorical(name, list(each.options or each.values.tolist()))
        elif isinstance(each, cm.Integer):
            x[name] = trial.suggest_int(name, int(each.lower), int(each.upper), log=each.log)
        else:
            x[name] = trial.suggest_float(name, float(each.lower), float(each.upper), log=each.log)
    return x


def _or_infinite(value: float) -> float:
    """Optuna's samplers ignore a failed trial and would try it again, so it is told as infinite."""
    return value if math.isfinite(value) else math.inf


def pruned(method: str, name: str, budget: int, seed: int) -> Rows:
    """So many trials under Optuna's default pruner: the epochs spent, and the loss."""
    return _with_pruner(_study(method, seed), task(name), lambda trials, _: trials >= budget)


def _with_pruner(study: optuna.Study, job: Task, ends: Callable[[int, Rows], bool]) -> Rows:
    rows, spent, count = [[0, math.inf]], 0, 0
    while not ends(count, [*rows, [spent, math.inf]]):
        trial, count = study.ask(), count + 1
        for epoch, (loss, _) in enumerate(job.curve(_suggested(trial, job.space)), 1):
            trial.report(_or_infinite(loss), epoch)
            spent += 1
            if epoch == EPOCHS:
                study.tell(trial, _or_infinite(loss))
                rows.append([spent, _or_infinite(loss)])
            elif not math.isfinite(loss) or trial.should_prune():
                study.tell(trial, state=optuna.trial.TrialState.PRUNED)
                break
    return rows


def halved(method: str, name: str, budget: int, target: float, seed: int) -> Rows:
    """Until the `target` or so many epochs. Ours is given a third of them at a time."""
    job = task(name)
    if method == "Hyperband":
        pruner = optuna.pruners.HyperbandPruner(1, EPOCHS)
        study = _study("TPESampler", seed, pruner=pruner, study_name=str(seed))
        return _with_pruner(
            study, job, lambda _, rows: rows[-1][0] >= budget or np.min(rows, 0)[1] <= target
        )
    space, curves, rows = job.space | {"epochs": cm.Resource(1, EPOCHS)}, {}, [[0, math.inf]]
    optimizer, spent = cm.AskTell(seed, space, cm.Config.surrogate(budget // 3)), 0
    for thirds in (1, 2, 3):
        config = cm.Config.surrogate(thirds * budget // 3)
        optimizer = cm.AskTell.resume(optimizer.state, space, config)
        while not optimizer.done and np.min(rows, 0)[1] > target:
            points, losses = optimizer.ask(1 if method == "one at a time" else None), []
            for x in points:
                number, trained = optimizer.trial(x)
                curve = curves.setdefault(number, job.curve({n: x[n] for n in job.space if n in x}))
                losses.append(list(islice(curve, x["epochs"] - trained))[-1][0])
                spent += x["epochs"] - trained
                rows += [[spent, _or_infinite(losses[-1])]] * (x["epochs"] == EPOCHS)
            optimizer.tell(losses, x=points)
    return rows


def whole(method: str, name: str, budget: int, objectives: int, seed: int) -> Rows:
    """So many full trials: the objectives of each, which are infinite unless it is feasible."""
    job, rows = task(name), []

    def evaluated(x: dict[str, Any]) -> tuple[list[float], list[float]]:
        values = job.final(x)[:objectives]
        values = list(values) if np.isfinite(values).all() else [math.inf] * objectives
        excess = [values[0] - job.worst] if job.worst else []
        rows.append(values if max(excess, default=0) <= 0 else [math.inf] * objectives)
        return values, excess

    if method == "surrogate":
        optimizer = cm.AskTell(seed, job.space, cm.Config.surrogate(budget))
        while not optimizer.done:
            fun, ineq = zip(*map(evaluated, optimizer.ask()), strict=True)
            fun = [row if np.isfinite(row).all() else math.nan for row in fun]
            optimizer.tell(fun, ineq=ineq)
    elif method == "SMAC3":
        _smac(job.space, lambda x: evaluated(x)[0][0], budget, seed)
    else:
        study = _study(method, seed, directions=["minimize"] * objectives)
        for _ in range(budget):
            values, excess = evaluated(_suggested(trial := study.ask(), job.space))
            for value in excess:
                trial.set_constraint("loss", value)
            study.tell(trial, values)
    return rows


def _smac(space: dict[str, Any], function: Callable[..., float], budget: int, seed: int) -> None:
    """Its facade for hyperparameters. A failure is told as the worst value so far."""
    import ConfigSpace as cs
    from smac import HyperparameterOptimizationFacade, Scenario
    from smac.runhistory import TrialValue

    stated = cs.ConfigurationSpace(seed=seed)
    for name, each in space.items():
        if isinstance(each, cm.Choice):
            stated.add(cs.Categorical(name, list(each.options or each.values.tolist())))
        else:
            kind, number = (cs.Integer, int) if isinstance(each, cm.Integer) else (cs.Float, float)
            stated.add(kind(name, (number(each.lower), number(each.upper)), log=each.log))
        for parent, values in each._when:
            stated.add(cs.InCondition(stated[name], stated[parent], list(values)))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        scenario = Scenario(
            stated, deterministic=True, n_trials=budget, seed=seed, output_directory=Path(folder)
        )
        facade = partial(HyperparameterOptimizationFacade, logging_level=logging.ERROR)
        search, worst = facade(scenario, lambda config, seed: 0), 1.0
        for _ in range(budget):
            asked = search.ask()
            loss = function(
                {name: np.asarray(value).item() for name, value in asked.config.items()}
            )
            worst = max(worst, loss) if math.isfinite(loss) else worst
            search.tell(asked, TrialValue(min(loss, worst)), save=False)
