import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from permsvar import PermSVAR
from permsvar.graph.estimate import Estimate
from permsvar.inference.build import build_graph
from permsvar.problem import Problem
from permsvar.series.series import Series
from permsvar.stats.svar import run_svar

QUIET = ["background-networking", "component-update", "sync", "quic"]


@pytest.fixture(scope="session")
def planted():
    """Build the graph of exactly these weights, each with standard error 0.01. Stability is twice the weight."""

    def build(weights, names, rows=400, undecided=None, **series):
        values = run_svar(weights, np.random.default_rng(0).standard_normal((rows, len(names))))
        covariances = [1e-4 * np.eye(count) for count in np.count_nonzero(weights, axis=(0, 2))]
        size = np.abs(weights)
        estimate = Estimate(size > 0, size.max(axis=0), weights, None, covariances, (2 * size).clip(0, 1), undecided)
        return build_graph(Problem.of(Series(values, tuple(names), **series), len(weights) - 1), estimate, "planted")

    return build


@pytest.fixture(scope="session")
def plant(planted):
    """Seven variables on a map: rain -> river -> dam -> power, and heat and fans in an undecided direction."""
    names = ["rain", "river", "dam", "power", "heat", "fans", "idle"]
    weights = np.zeros((3, 7, 7))
    weights[2, 1, 0], weights[1, 2, 1], weights[1, 3, 2], weights[0, 5, 4], weights[2, 2, 1] = 0.9, -0.4, 0.2, 0.3, 0.1
    coordinates = {name: (50 + 0.1 * i, 10 + 0.2 * (i % 3)) for i, name in enumerate(names)}
    notes = ("Dropped the constant column spare.",)
    return planted(weights, names, undecided=weights == 0.3, step_seconds=900, coordinates=coordinates, notes=notes)


@pytest.fixture(scope="session")
def believed(plant):
    """`plant`'s model with probabilities. One rounds up to 80%, and heat and fans are surely linked, either way."""
    chances = np.zeros((7, 7))
    chances[[1, 2, 3, 5, 4, 6], [0, 1, 2, 4, 5, 0]] = 0.95, 0.797, 0.2, 0.5, 0.49, 0.4
    return replace(plant._model, probabilities=chances, either_way=chances + chances.T)


@pytest.fixture(scope="session")
def hourly():
    """Rain raises flow an hour later, and so does an open gate. One value of flow is a gross outlier."""
    rng = np.random.default_rng(0)
    rain = 20 + 3 * rng.standard_normal(900)
    gate = np.array(["shut", "shut", "half", "open"])[rng.integers(4, size=900)]
    flow = 100 + 0.7 * np.roll(rain, 1) + 4 * np.roll(gate == "open", 1) + rng.standard_normal(900)
    flow[500] = 900
    return pd.DataFrame({"rain": rain, "gate": gate, "flow": flow}, pd.date_range("2024-03-01", periods=900, freq="h"))


@pytest.fixture(scope="session")
def fitted(hourly):
    return PermSVAR(max_lag=2).fit(hourly).graph_


@pytest.fixture(scope="session")
def truth():
    """For `plant`: two hits, one edge found reversed, one more missed, and two pairs that do not count."""
    return {("rain", "river"), ("river", "dam"), ("power", "dam"), ("idle", "fans"), ("dam", "dam"), ("x", "dam")}


@pytest.fixture(scope="session")
def awkward(planted):
    names = [
        "<b>x</b>",
        "=1+1",
        'a"b',
        "$x_1$",
        "</script>",
        "a\\b\\",
        "NA",
        "<!--<script>",
        "{{ 1 }} &amp; 水",
        r"$\no$",
    ]
    weights = np.stack([np.zeros((10, 10)), 0.5 * np.eye(10, k=-1)])
    return planted(weights, names, notes=("Dropped <i>y</i>.",))


@pytest.fixture(scope="session")
def rivers(planted):
    """A forest of 666 stations."""
    rng, weights = np.random.default_rng(0), np.zeros((2, 666, 666))
    for station in range(666):
        if station % 111:
            weights[1, rng.integers(max(station - 8, station // 111 * 111), station), station] = rng.uniform(0.2, 0.5)
    return planted(weights, [f"s{i}" for i in range(666)])


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    executable = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if not executable:
        pytest.skip("Chromium is not on PATH")
    with playwright.sync_playwright() as driver:
        arguments = ["--no-first-run", *(f"--disable-{feature}" for feature in QUIET)]
        yield driver.chromium.launch(executable_path=executable, args=arguments)


@pytest.fixture
def show(browser, tmp_path):
    """Open a page. The test fails if the page reports an error or asks for any other file."""
    page, faults, path = browser.new_page(viewport={"width": 1240, "height": 900}), [], tmp_path / "report.html"
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: faults.append(message.text))
    page.on(
        "request",
        lambda request: request.url.startswith((path.as_uri(), "blob:", "data:")) or faults.append(request.url),
    )

    def load(text, width=1240):
        page.set_viewport_size({"width": width, "height": 900})
        page.goto("about:blank")
        path.write_text(text, encoding="utf-8")
        page.goto(path.as_uri())
        return page

    yield load
    page.close()
    assert faults == []
