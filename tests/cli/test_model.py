"""A run's model, checkpoint and data set in MLflow, and runs from Python."""

import asyncio
import json
import shutil
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import permsvar
from permsvar import CausalGraph, InputError
from permsvar.experiments import store
from permsvar.models import SmoothSVARModule, SVARModule

store.configure_mlflow()  # before it loads, or its telemetry is on
mlflow = import_module("mlflow")

PLANT = {"data.path": "plant.csv", "data.max_lag": 2, "model.method": "refined", "model.resamples": 0}
HOSTILE = ["=1+1", "a: {b}", "!!python/object:os.system", "<b>'\"é", "007"]


@pytest.fixture(autouse=True)
def fluent(workplace, monkeypatch):
    """MLflow's functions follow the environment, whatever another test has set."""
    monkeypatch.setattr("mlflow.tracking._tracking_service.utils._tracking_uri", None)


def train(**overrides):
    return permsvar.train("table", PLANT | overrides, report=False)


def load(run_id):
    return mlflow.pyfunc.load_model(f"runs:/{run_id}/model")


def post(app, body):
    """Call an ASGI app as a server would, and return the status and the JSON of its answer."""
    sent = []

    async def receive():
        return {"type": "http.request", "body": json.dumps(body).encode()}

    async def send(message):
        sent.append(message)

    headers = [(b"content-type", b"application/json")]
    scope = {"type": "http", "method": "POST", "path": "/invocations", "query_string": b"", "headers": headers}
    asyncio.run(app(scope, receive, send))
    return sent[0]["status"], json.loads(b"".join(message.get("body", b"") for message in sent))


@pytest.mark.parametrize("method", ["refined", "smooth", "paper", "nonlinear", "pcgce"])
def test_the_model_forecasts_as_the_graph_and_the_checkpoint_loads(method, cli, table, runs, client):
    flags = "--data.path plant.csv --data.max_lag 2 --trainer.max_steps 30 --model.resamples 0"
    cli(f"train --config table {flags} --model.method {method} --output out")
    run_id, graph = runs()[0].info.run_id, CausalGraph.load("out/graph.npz")
    history = pd.read_csv("plant.csv").iloc[:100]
    pd.testing.assert_frame_equal(load(run_id).predict(history, params={"steps": 5}), graph.forecast(5, history))
    names = [Path(file.path).name for file in client.list_artifacts(run_id, "model")]
    assert names == ["MLmodel", "conda.yaml", "graph.npz", "python_env.yaml", "requirements.txt"]
    if module := {"smooth": SmoothSVARModule, "paper": SVARModule}.get(method):
        Path("plant.csv").unlink()
        checkpoint = mlflow.artifacts.download_artifacts(f"runs:/{run_id}/checkpoints/final.ckpt", dst_path=".")
        pd.testing.assert_frame_equal(module.load_from_checkpoint(checkpoint).graph().edges, graph.edges)


def test_the_model_is_served_with_hostile_names_and_counts(table):
    frame = pd.read_csv("plant.csv").set_axis(HOSTILE, axis=1)
    frame["007"] = (100 * frame["007"]).astype(int)
    frame.to_csv("plant.csv", index=False)
    result = train()
    model, history = load(result.run_id), frame.iloc[:9]
    assert model.metadata.get_input_schema().input_names() == HOSTILE
    assert model.metadata.get_output_schema().input_names() == list(result.graph.forecast(1).columns)
    pd.testing.assert_frame_equal(model.predict(history), result.graph.forecast(history=history))
    body = {"dataframe_split": history.to_dict("split"), "params": {"steps": 2}}
    app = import_module("mlflow.pyfunc.scoring_server").init(model)
    status, answer = post(app, body)
    assert status == 200
    pd.testing.assert_frame_equal(pd.DataFrame(answer["predictions"]), result.graph.forecast(2, history))


def test_dates_reach_the_model_and_their_lack_is_told(table, caplog):
    frame = pd.read_csv("plant.csv")
    frame += 5 * np.sin(2 * np.pi * np.arange(len(frame)) / 24)[:, None]
    frame["time"] = pd.date_range("2020-01-01", periods=len(frame), freq="h")
    frame.to_csv("plant.csv", index=False)
    result = train()
    model, history = load(result.run_id), frame.iloc[7:20].reset_index(drop=True)
    expected = result.graph.forecast(history=history)
    for given in (history, history.set_index("time"), history.astype({"time": str})):
        pd.testing.assert_frame_equal(model.predict(given), expected)
    model.predict(frame.drop(columns="time"))
    assert "no dates" not in caplog.text
    assert not model.predict(history.drop(columns="time")).equals(expected)
    assert "no dates" in caplog.text


def test_a_registered_model_loads_after_the_store_has_moved(table, tmp_path, monkeypatch, store_uri, client):
    Path("old/mlruns").mkdir(parents=True)
    shutil.copy(store_uri.removeprefix("sqlite:///"), "old/mlruns/mlflow.db")  # quicker than a new one
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/old/mlruns/mlflow.db")
    result = train(**{"tracking.experiment": "moving"})
    mlflow.register_model(f"runs:/{result.run_id}/model", "plant")
    Path("old").rename("new")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/new/mlruns/mlflow.db")
    mlflow.set_tracking_uri(permsvar.tracking_uri())
    history = pd.read_csv("plant.csv")
    for model in (load(result.run_id), mlflow.pyfunc.load_model("models:/plant/1")):
        pd.testing.assert_frame_equal(model.predict(history), result.graph.forecast(history=history))


def test_the_data_set_has_its_source_schema_and_a_digest_of_what_was_fitted(table, client, tmp_path):
    def logged(result):
        (entry,) = client.get_run(result.run_id).inputs.dataset_inputs
        return entry.dataset

    own = {"tracking.experiment": "lineage"}  # MLflow keeps an experiment's first source of the same data
    plain, resampled = logged(train(**own)), logged(train(**own, **{"data.resample": 2}))
    assert mlflow.data.get_source(plain).load() == str(tmp_path / "plant.csv")
    schema = mlflow.types.Schema.from_json(json.dumps(json.loads(plain.schema)["mlflow_colspec"]))
    assert schema.input_names() == list(table.series.names)
    assert plain.digest != resampled.digest
    simulated = permsvar.train("synthetic", {"model.method": "pcgce", "data.n_vars": 3}, report=False)
    assert mlflow.data.get_source(logged(simulated)).to_dict()["tags"]["data.n_vars"] == 3


def test_a_run_from_python_is_silent_and_nests_under_the_active_run(table, client, monkeypatch, store_uri, capsys):
    experiment = client.create_experiment("tuning")
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    monkeypatch.setattr("mlflow.tracking._tracking_service.utils._tracking_uri", store_uri)  # as MLflow's default is
    with mlflow.start_run(experiment_id=experiment) as outer:
        result = train(output=Path("out"))
        assert mlflow.active_run().info.run_id == outer.info.run_id
        assert client.get_run(outer.info.run_id).info.status == "RUNNING"
    run = client.get_run(result.run_id)
    assert (run.data.tags["mlflow.parentRunId"], run.info.experiment_id) == (outer.info.run_id, experiment)
    assert result.metrics | {"version": 1} == json.loads((result.output / "metrics.json").read_text())
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"model.sparsity": 2},), "must be a file"),
        (("synthetic", ["model.sparsity"]), "must map keys"),
        (("synthetic", {"model.sparsty": 2}), "model.sparsity"),
        (("scorer",), "by the command"),
    ],
)
def test_bad_arguments_get_one_line(arguments, message):
    with pytest.raises(InputError, match=message):
        permsvar.train(*arguments)
