"""Lets Optuna trade error against sparsity, on the cluster that TTQ_COORDINATOR names."""

import argparse
from pathlib import Path

import optuna
import ttq


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", type=Path, help="an experiment file; its sweep is dropped")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--at-once", type=int, default=2, help="as many as the cluster has room for")
    options = parser.parse_args()

    client = ttq.Client()
    experiment = client.submit(options.experiment, {"sweep": None, "data.validation": 0.1})

    def objective(trial: optuna.Trial) -> tuple[float, float]:
        trial.suggest_float("quant.sparsity", 0.2, 0.95)
        trial.suggest_float("train.lr", 0.001, 0.1, log=True)
        [result] = client.wait(client.add(experiment, trial.params))
        trial.set_user_attr("id", result["trial"])
        if result["state"] != "succeeded":
            raise optuna.TrialPruned(result["message"])
        return result["validation_error"], result["sparsity"]

    study = optuna.create_study(directions=["minimize", "maximize"])
    study.optimize(objective, n_trials=options.trials, n_jobs=options.at_once)
    for best in study.best_trials:
        error, sparsity = best.values
        print(f"{best.user_attrs['id']}: {error:.2f} % validation error, {100 * sparsity:.0f} % zeros")


if __name__ == "__main__":
    main()
