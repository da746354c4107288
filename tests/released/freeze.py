"""Freeze what a release stores and documents, as `<version>.zip` and `<version>.yaml` beside this file.

PYTHONPATH=CHECKOUT/src python tests/released/freeze.py CHECKOUT

It suits the latest release. An earlier one was frozen by this file as it stood then.
"""

import getpass
import os
import pickle
import re
import shutil
import signal
import socket
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import yaml
from lightning.pytorch import LightningModule, Trainer
from lightning.pytorch.callbacks import ModelCheckpoint

from permsvar import PermSVAR, __version__
from permsvar.cli.main import main
from permsvar.datamodules import SyntheticDataModule, TableDataModule
from permsvar.experiments import identity
from permsvar.models import SmoothSVARModule, SVARModule

TABLE = "discover plant.csv --truth truth.csv --max-lag 2"
#: Each is stopped after 20 steps in its default folder, and also run to its end.
STOPPED = {
    "smooth": f"{TABLE} --method smooth --trainer.max_steps 150",
    "paper": f"{TABLE} --method paper --trainer.max_steps 60",
    "nonlinear": f"{TABLE} --method nonlinear --trainer.max_steps 60 --model.batch_size 4 --model.hidden_units 4",
}
SWEEP = "sweep --config synthetic --data.n_vars 4 --data.n_rows 300 --model.polish_steps 0 --grid data.max_lag=1,2"
BENCHMARK = "benchmark --table plant.csv truth.csv --lags 2 --methods pcgce --no-tracking --output benchmark"
SCORER = (
    "train --config configs/scorer.yaml --scorer.systems 20 --scorer.epochs 5 --scorer.networks 1 --scorer.width 4 "
    "--scorer.blocks 1 --data.root nowhere --tracking.enabled false"
)


def write_table():
    rain, first, second = np.random.default_rng(0).laplace(size=(3, 400))
    river = 2 * np.roll(rain, 1) + first
    power = np.abs(np.roll(river, 2)) + 0.5 * river + second
    pd.DataFrame({"rain": rain, "river": river, "power": power}).round(3).to_csv("plant.csv", index=False)
    Path("truth.csv").write_text("cause,effect\nrain,river\nriver,power\n")


def stop_after_20(module, *_):
    if module.global_step == 19:
        signal.raise_signal(signal.SIGTERM)


def write_runs():
    with patch.object(identity, "portable", lambda config: config):  # relative paths, which hold in any folder
        assert main(f"{TABLE} --output refined".split()) == 0
        for name, command in STOPPED.items():
            assert main(f"{command} --output {name} --no-tracking".split()) == 0
            with patch.object(LightningModule, "on_before_backward", stop_after_20):
                assert main(command.split()) == 143
    assert main(f"{SWEEP} --tracking.enabled false".split()) == 0
    assert main(BENCHMARK.split()) == 0
    Path("commands.yaml").write_text(
        yaml.safe_dump(STOPPED | {"sweep": SWEEP, "benchmark": BENCHMARK, "scorer": SCORER})
    )


def write_scorer():
    """Train a scorer to its end and use it, and stop another. Only that one needs its simulated systems."""
    assert main(f"{SCORER} --output scorer".split()) == 0
    with patch.object(LightningModule, "on_before_backward", stop_after_20):
        assert main(f"{SCORER} --output stopped-scorer".split()) == 143
    shutil.rmtree(Path("scorer", "systems"))
    graph = PermSVAR(2, options={"scorer": "scorer/scorer.npz"}).fit("plant.csv").graph_
    graph.summary.to_csv("scorer/summary.csv", index=False)


def write_nuisance():
    """Store a graph with a cycle that grows, a trend, a shift and an unmeasured driver."""
    rng, hours = np.random.default_rng(0), np.arange(1200)[:, None]
    values = rng.normal(size=(1200, 6)) + rng.normal(size=(1200, 1))
    values[1:, 1] += 0.7 * values[:-1, 0]
    values += (1 + hours / 200) * np.sin(hours * np.pi / 12) + hours / 100 + 6 * (hours > 700)
    frame = pd.DataFrame(values, pd.date_range("2024-01-01", periods=1200, freq="h"), list("abcdef"))
    graph = PermSVAR(2).fit(frame).graph_
    Path("nuisance").mkdir()
    Path("nuisance/graph.pickle").write_bytes(pickle.dumps(graph))
    graph.save("nuisance/graph.npz")
    graph.forecast(30).to_csv("nuisance/forecast.csv", index=False)
    print(*graph.notes, sep="\n")


def write_smooth_checkpoints():
    module, keep = SmoothSVARModule({"restarts": 2}, seed=3), ModelCheckpoint("stock", "{step}", save_top_k=-1)
    Trainer(max_steps=50, callbacks=[keep], logger=False).fit(module, TableDataModule(path="plant.csv", max_lag=2))
    module.graph().edges.to_csv("stock/edges.csv", index=False)
    np.savez("stock/module.npz", weights=module.model.weights())


def write_objects():
    for method in ("refined", "nonlinear"):
        model = PermSVAR(2, method, exogenous=["rain"], options={"hidden_units": 4}).fit(pd.read_csv("plant.csv"))
        Path(f"{method}/estimator.pickle").write_bytes(pickle.dumps(model))
        Path(f"{method}/graph.pickle").write_bytes(pickle.dumps(model.graph_))
        model.graph_.save(f"{method}/pickled.npz")
        type(model.graph_).load(f"{method}/graph.npz").forecast(3).to_csv(f"{method}/forecast.csv", index=False)
    module = SVARModule(n_vars=4, max_lag=2, options={"learning_rate": 0.01}, seed=3)
    trainer = Trainer(max_steps=30, callbacks=module.default_callbacks(), logger=False, enable_checkpointing=False)
    trainer.fit(module, SyntheticDataModule(max_lag=2, n_vars=4, n_rows=300))
    trainer.save_checkpoint("module.ckpt")
    np.savez("module.npz", weights=module.model.weights(), order=module.order.hard)


def move_store_elsewhere():
    """Rewrite the store as if it had been made in /project, on another machine."""
    path = Path("mlruns/mlflow.db")
    with closing(sqlite3.connect(path)) as database:
        script = "\n".join(database.iterdump())
    path.unlink()
    script = script.replace(os.getcwd(), "/project").replace(f'"{socket.gethostname()}"', '"host"')
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script.replace(f"'{getpass.getuser()}'", "'user'"))


def examples(checkout):
    """Return the code blocks of each page, by language."""
    pages = {}
    for page in [checkout / "README.md", *sorted(checkout.glob("docs/*.md"))]:
        for language, code in re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE):
            if language in ("python", "yaml"):
                pages.setdefault(language, {}).setdefault(page.name, []).append(code)
            else:
                lines = [" ".join(line.partition("#")[0].split()) for line in code.replace("\\\n", "").splitlines()]
                commands = [line for line in lines if line.startswith(("permsvar ", "python train.py "))]
                pages.setdefault("commands", []).extend(commands)
    return pages


def as_block(dumper, text):
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style="|" if "\n" in text else None)


if __name__ == "__main__":
    checkout, target = Path(sys.argv[1]).absolute(), Path(__file__).absolute().with_name(__version__)
    yaml.SafeDumper.add_representer(str, as_block)
    Path(f"{target}.yaml").write_text(yaml.safe_dump(examples(checkout), allow_unicode=True, width=200))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        shutil.copytree(checkout / "configs", "configs", ignore=shutil.ignore_patterns("*.sbatch"))
        write_table()
        write_runs()
        write_objects()
        write_scorer()
        write_nuisance()
        with patch("os.path.abspath", lambda path: path if path == "plant.csv" else str(Path(path).absolute())):
            write_smooth_checkpoints()
        move_store_elsewhere()
        shutil.make_archive(str(target), "zip")
