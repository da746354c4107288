"""A real MLflow server on loopback, started by `permsvar ui`."""

import json
import shutil
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest

from permsvar.cli import ui
from permsvar.experiments import run as run_module

CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


def test_without_a_store_the_message_says_where_it_looked(cli, monkeypatch):
    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert "mlflow.db" in cli("ui", code=2).err
    assert not Path("mlruns").exists()


def test_the_link_names_a_stored_view_of_metrics_that_runs_have(cli, table, client, runs, store_uri):
    cli("discover plant.csv --truth truth.csv --max-lag 1 --tracking.experiment viewed")
    key = ui._runs_page(store_uri, "viewed").partition("&viewStateShareKey=")[2]
    view = json.loads(client.get_experiment_by_name("viewed").tags[f"mlflow.sharedViewState.{key}"])
    logged = {f"metrics.`{name}`" for name in runs()[0].data.metrics}
    assert logged & set(view["selectedColumns"]) == {"metrics.`f1`", "metrics.`fit_seconds`"}


def test_the_link_opens_on_the_runs_with_f1_and_seconds_and_two_can_be_compared(cli, start, table, tmp_path):
    chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
    from playwright.sync_api import expect, sync_playwright

    for lag in (1, 2):
        cli(f"discover plant.csv --truth truth.csv --max-lag {lag} --tracking.experiment compared")
    server = start("ui --port 0")
    link = next(line.split()[1] for line in server.stdout if line.startswith("Open "))
    outside = []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS).new_page()
        page.set_default_timeout(120_000)
        page.route(
            lambda url: urlsplit(url).hostname != "127.0.0.1",
            lambda route: (outside.append(route.request.url), route.abort()),
        )
        page.goto(link)
        for metric in ("f1", "fit_seconds"):
            expect(page.get_by_role("columnheader").get_by_text(metric, exact=True)).to_be_visible(timeout=120_000)
        for lag in (1, 2):
            row = page.get_by_role("row").filter(has_text=f"plant-refined-lag{lag}-seed0")
            row.get_by_role("checkbox", name="row selection").click()
        page.screenshot(path=tmp_path / "runs.png")
        page.get_by_role("button", name="Compare", exact=True).click()
        expect(page.get_by_text("Comparing 2 Runs").first).to_be_visible(timeout=120_000)
        expect(page.get_by_text("f1_all_edges").first).to_be_attached(timeout=120_000)
        page.screenshot(path=tmp_path / "compare.png")
    assert outside == []
    family = server.children(recursive=True)
    assert {process.environ()["MLFLOW_DISABLE_TELEMETRY"] for process in family} == {"true"}
    listening = [c.laddr.ip for process in family for c in process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert set(listening) == {"127.0.0.1"}
    server.terminate()
    assert server.finish()[0] == 0
    assert not [process for process in family if process.is_running() and process.status() != psutil.STATUS_ZOMBIE]


def test_a_server_takes_a_run_and_its_death_does_not_cost_the_next(cli, table, store_uri, client, runs, monkeypatch):
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    port, fit_graph = ui._free_port(0), run_module.fit_graph
    with ui.serving(store_uri, port) as server:
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://127.0.0.1:{port}")
        cli("discover plant.csv --output whole --tracking.experiment remote")
        assert f"127.0.0.1:{port}/#/experiments/" in cli("ui").out

        def kill_the_server_and_fit(*args):
            family = [*server.children(recursive=True), server]
            for process in family:
                process.kill()
            return fit_graph(*args)

        monkeypatch.setattr(run_module, "fit_graph", kill_the_server_and_fit)
        printed = cli("discover plant.csv --output cut --tracking.experiment remote")
    assert "incomplete" in printed.err
    assert Path("cut/edges.csv").read_text() == Path("whole/edges.csv").read_text()
    assert [run.info.status for run in runs()] == ["FINISHED", "RUNNING"]
