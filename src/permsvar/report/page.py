"""The report: one HTML file that needs no network and no other file."""

import html
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from permsvar import __version__
from permsvar.core.words import counted, duration
from permsvar.graph.model import Model
from permsvar.report import glance
from permsvar.report.curves import draw_curves
from permsvar.report.findings import BANDS, Beliefs, band_of, chance, describe
from permsvar.report.layout import arrange
from permsvar.report.pairs import MOST_DRAWN, Comparison, Pair, Truth, compare, selected_pairs, strongest_pairs

FINDINGS = 6
#: Each check's name, and what its failure is called.
CHECKS = {
    "rows": ("Enough rows", "Too few rows"),
    "autocorrelation": ("Lag long enough", "Autocorrelated residuals"),
    "dependence": ("Independent residuals", "Dependent residuals"),
    "stationarity": ("Steady over time", "Not stationary"),
    "stability": ("Stable system", "Unstable system"),
    "resemblance": ("Like a clean system", "Unlike a clean system"),
    "linearity": ("Linear enough", "Nonlinear dependence"),
}


def render_report(
    model: Model, truth: Truth | None = None, metrics: Mapping[str, Any] | None = None, title: str = ""
) -> str:
    """Return the page. `truth` holds (cause, effect) names, and `metrics` is what goes into metrics.json."""
    comparison = compare(model, truth)
    pairs = strongest_pairs(model, comparison)
    return _template().render(
        title=title,
        version=__version__,
        model=model,
        linear=model.mechanism is None,
        step=duration(1, model.step_seconds) if model.step_seconds else None,
        n_pairs=int(selected_pairs(model).sum()),
        pairs=pairs,
        findings=[describe(model, pair) for pair in pairs[:FINDINGS]],
        beliefs=Beliefs.of(model),
        standing=_standing(model),
        failed=[item for item in model.diagnostics if not item.passed],
        checks=CHECKS,
        comparison=comparison,
        metrics=metrics or {},
        data=_page_data(model, pairs, comparison),
    )


def notebook_frame(model: Model) -> str:
    """Return the report in a frame, where its styles and scripts cannot reach the notebook's."""
    return (
        f'<iframe title="Causal graph" sandbox="allow-scripts" srcdoc="{html.escape(render_report(model))}" '
        'style="width: 100%; height: 760px; border: 1px solid #d9dde3; border-radius: 8px"></iframe>'
    )


def _page_data(model: Model, pairs: list[Pair], comparison: Comparison | None) -> dict[str, Any]:
    """Return what the scripts draw. Variables are indices into `names`."""
    layout = arrange(model, pairs, comparison)
    return {
        "names": model.view.names,
        "points": layout.points.round(5).tolist(),
        "angles": layout.label_angles.round(2).tolist(),
        "kilometres": layout.kilometres,
        "linear": model.mechanism is None,
        "standing": _standing(model),
        "bands": BANDS,
        "variables": glance.variables(model),
        "ends": glance.ends(model),
        "drivers": [vars(driver) for driver in glance.drivers(model)],
        "heat": glance.heat_map(model),
        "hasTruth": comparison is not None,
        "pairs": [{**vars(pair), "edges": [_rounded(vars(edge)) for edge in pair.edges]} for pair in pairs],
        "missed": comparison.missed[:MOST_DRAWN] if comparison else [],
        "curves": [vars(curve) for curve in draw_curves(model, pairs)],
    }


def _standing(model: Model) -> str:
    """Name what `Pair.standing` holds."""
    return (
        "Probability"
        if model.view.probabilities is not None
        else "Score rank"
        if model.stability is None
        else "Stability"
    )


def _rounded(record: dict[str, Any]) -> dict[str, Any]:
    return {key: float(f"{value:.4g}") if isinstance(value, float) else value for key, value in record.items()}


@cache
def _template() -> jinja2.Template:
    def asset(name: str) -> str:
        return (files("permsvar.report") / "assets" / name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(asset=asset, counted=counted, band_of=band_of, chance=chance)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(asset("page.html"))
