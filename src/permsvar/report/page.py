"""The report: one HTML file that needs no network and no other file.

Python decides every sign, delay and sentence. The scripts in assets/ only choose among them, and draw.
"""

import html
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from importlib.resources import files
from typing import Any

import jinja2

from permsvar import __version__
from permsvar.core.words import counted, duration
from permsvar.graph.model import Model
from permsvar.report import glance
from permsvar.report.cautions import cautions
from permsvar.report.curves import draw_curves
from permsvar.report.empty import describe_search, searched
from permsvar.report.findings import BANDS, Finding, describe, end_names
from permsvar.report.layout import arrange
from permsvar.report.notes import sort_notes
from permsvar.report.pairs import MOST_DRAWN, Comparison, Edge, Truth, compare, links, standing_name, strongest_pairs
from permsvar.report.shares import Shares
from permsvar.report.wording import short_labels, signed

#: In the order in which they are joined. Each uses only those before it, but for `update` in main.js.
SCRIPTS = (
    *("dom", "format", "state", "axes", "answer", "cautions", "labels", "network"),
    *("rows", "series", "evidence", "tables", "heat", "save", "main"),
)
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
    model: Model,
    truth: Truth | None = None,
    metrics: Mapping[str, Any] | None = None,
    title: str = "",
    target: str | None = None,
) -> str:
    """Return the page, which opens on the variable `target`.

    `truth` holds (cause, effect) names, `metrics` is what goes into metrics.json, and `title` names the data.
    """
    comparison = compare(model, truth)
    findings = [describe(model, pair) for pair in strongest_pairs(model, comparison)]
    heading = f"What drives what in {title}" if title else "What drives what"
    notes, routine_notes = sort_notes(model.notes)
    return _template().render(
        heading=heading,
        version=__version__,
        model=model,
        step=duration(1, model.step_seconds) if model.step_seconds else None,
        n_links=int(links(model).sum()),
        search=None if findings else describe_search(model),
        notes=notes,
        routine_notes=routine_notes,
        comparison=comparison,
        metrics=metrics or {},
        data=_page_data(model, findings, comparison) | {"heading": heading, "target": target},
    )


def notebook_frame(model: Model) -> str:
    """Return the report in a frame, where its styles and scripts cannot reach the notebook's."""
    return (
        '<iframe title="Causal graph" sandbox="allow-scripts allow-downloads" '
        f'srcdoc="{html.escape(render_report(model))}" '
        'style="width: 100%; height: 760px; border: 1px solid #d9dde3; border-radius: 8px"></iframe>'
    )


def _page_data(model: Model, findings: list[Finding], comparison: Comparison | None) -> dict[str, Any]:
    """Return what the scripts draw. Variables are indices into `names`."""
    pairs = [finding.pair for finding in findings]
    layout = arrange(model, pairs, comparison)
    shares = Shares.of(model) if findings else None
    return {
        "names": model.view.names,
        "labels": short_labels(model.view.names),
        "order": model.view.order.tolist(),
        "points": layout.points.round(5).tolist(),
        "angles": layout.label_angles.round(2).tolist(),
        "kilometres": layout.kilometres,
        "standing": standing_name(model),
        "bands": BANDS,
        "scale": model.scale.label,
        "searched": searched(model),
        "links": [_link(model, finding, shares) for finding in findings],
        "expectedMissing": _expected_missing(model),
        "variance": [shares.sources(v) for v in range(model.view.n_vars)] if shares else None,
        "cautions": [asdict(caution) for caution in cautions(model, pairs)],
        "curves": [vars(curve) for curve in draw_curves(model, findings)],
        "heat": glance.heat_cells(model, findings),
        "series": glance.series(model),
        "drivers": glance.drivers(model),
        "missed": comparison.missed[:MOST_DRAWN] if comparison else None,
    }


def _link(model: Model, finding: Finding, shares: Shares | None) -> dict[str, Any]:
    pair = finding.pair
    share = shares.of_link(pair) if shares else ""
    sentence = f"{finding.size}{share}."
    if finding.edge.cause_level is None:  # otherwise it starts with a name
        sentence = sentence[0].upper() + sentence[1:]
    return {
        **{key: getattr(pair, key) for key in ("cause", "effect", "directed", "verdict")},
        **{key: getattr(finding, key) for key in ("sign", "verb", "when", "delay", "percent", "band", "sureness")},
        "size": sentence,
        "remarks": finding.remarks,
        "weight": signed(finding.edge.weight),
        "main": pair.edges.index(finding.edge),
        "edges": [_edge(model, edge) for edge in pair.edges],
    }


def _edge(model: Model, edge: Edge) -> dict[str, Any]:
    numbers = {key: getattr(edge, key) for key in ("weight", "low", "high", "stability")}
    ends = zip(end_names(model, edge), (edge.cause_level, edge.effect_level), strict=True)
    return {
        **{key: None if value is None else float(f"{value:.6g}") for key, value in numbers.items()},
        "lag": edge.lag,
        "delay": duration(edge.lag, model.step_seconds) if edge.lag else "same step",
        "undecided": edge.undecided,
        "causeLevel": edge.cause_level,
        "effectLevel": edge.effect_level,
        "levels": " → ".join(name for name, level in ends if level is not None),
    }


def _expected_missing(model: Model) -> int:
    """Return the summed probability of the pairs that have no link in either direction."""
    view = model.view
    if view.probabilities is None:
        return 0
    others = view.probabilities[~(view.selected | view.selected.T)]
    return round(float(others[others > 0.01].sum()))


def _asset(name: str) -> str:
    return (files("permsvar.report") / "assets" / name).read_text(encoding="utf-8")


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    script = "\n".join(_asset(f"{name}.js") for name in SCRIPTS)
    environment.globals.update(script=script, style=_asset("page.css"), counted=counted, checks=CHECKS)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.from_string(_asset("page.html"))
