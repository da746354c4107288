"""Draw docs/training.png from the MLflow store under the working directory, after these two runs:

permsvar train --config synthetic
permsvar train --config synthetic --model.method paper
python benchmarks/training_curves.py
"""

from pathlib import Path

from matplotlib.figure import Figure
from mlflow import MlflowClient

import permsvar

PICTURE = Path(__file__).parents[1] / "docs" / "training.png"


def latest_run(client, method):
    experiment = client.get_experiment_by_name("permsvar")
    wanted = f"run_name = 'simulated-rivers-{method}-lag3-seed0' and status = 'FINISHED'"
    runs = client.search_runs([experiment.experiment_id], wanted, max_results=1) if experiment else []
    if not runs:
        raise SystemExit(f"There is no run of {method}. Run: permsvar train --config synthetic --model.method {method}")
    return runs[0]


def curve(client, run, name):
    points = sorted(client.get_metric_history(run.info.run_id, name), key=lambda point: point.step)
    return [point.step for point in points], [point.value for point in points]


def main():
    client = MlflowClient(permsvar.tracking_uri())
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    figure.suptitle("A simulated river network: 12 gauges, 3,000 rows, seed 0", fontsize=10)
    columns = figure.subplots(2, 2, sharex="col").T
    for method, (losses, scores) in zip(("smooth", "paper"), columns, strict=True):
        run = latest_run(client, method)
        metrics = run.data.metrics
        losses.plot(*curve(client, run, "train/loss"), color="black")
        losses.set(title=f"{method}: final F1 {metrics['f1']:.2f}", ylabel="train/loss")
        losses.set_yscale("log" if method == "paper" else "linear")  # a squared error, and a log-likelihood

        scores.plot(*curve(client, run, "train/f1"), label="train/f1", linewidth=2.5)
        scores.plot(*curve(client, run, "train/precision"), "--", label="train/precision")
        scores.plot(*curve(client, run, "train/recall"), "-.", label="train/recall")
        scores.axhline(metrics["f1_all_edges"], color="grey", linestyle=":", label="F1 of all edges")
        scores.set(xlabel="step", ylabel="against the true graph", ylim=(0, 1.05))
    columns[0][1].legend(loc="center right", fontsize=8, frameon=False)
    figure.savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main()
