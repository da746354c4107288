"""The graph file: a NumPy archive of plain arrays and one JSON header, with no pickle.

With d columns and m edges, its members are these. Those marked ? are optional. A column is a variable, or the indicator
of a category's level. Before format 3 there is no `coding`, and each column is a variable.

header                    JSON as bytes: kind, format, written_by, names, method, max_lag, n_windows, step_seconds,
                          scale, coordinates, notes, diagnostics, background, coding (the variables' names, kinds,
                          levels and wholes), read_options
effect, lag, cause        (m) the edges, in this order of sorting. Columns are positions in `names`.
weight, undecided         (m)
stability ?               (m)
covariances ?             each effect's covariance matrix of its weights, flattened and joined
scores, probabilities ?   (effect, cause)
either_way ?              (effect, cause)
pairs ?                   (2, p) the effects and causes of a screened system's pairs. The three tables above are then
                          (p), and zero for any other pair.
order                     (d) causes first
intercept, noise, spread  (d) the constant, and the standard deviations of residual and variable, on the model's scale
center ?                  (d) the means, on the model's scale
slope                     (d) data units per unit of the transformed variable, at its median
history                   (rows, d) the last steps, in the data's units
knots ?                   (quantiles, d) for ranks
background.* ?            the weights of cycles, trends and levels
drivers.* ?               the unmeasured drivers
selection.* ?             the unselected candidate edges and the doubts about the selected: see `graph.selection`
overview.*                each variable's range, missing share, coarse course and last rows (see `Overview`)
violations.* ?            where the checks failed
mechanism.* ?             for `method: nonlinear`
"""

import json
import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_args

import numpy as np

from permsvar import __version__
from permsvar.core.errors import InputError
from permsvar.core.files import atomic_path
from permsvar.core.pairs import PairArray, PairSet
from permsvar.graph.model import Diagnostic, Drivers, Edges, Model, history_length
from permsvar.graph.selection import Selection
from permsvar.series.clock import Clock
from permsvar.series.coding import Coding
from permsvar.series.deterministic import Cycle, DeterministicTerms, ModulatedSeasonality, Shift, Term, Transient, Trend
from permsvar.series.overview import Overview
from permsvar.series.scale import Scale, Transform

KIND, FORMAT = "permsvar graph", 3
_PER_VARIABLE = ("order", "intercept", "noise", "spread", "slope")
_REQUIRED = (*_PER_VARIABLE, "undecided", "scores", "history")
_OPTIONAL = ("stability", "covariances", "probabilities", "either_way", "center")
_BY_PAIR = ("scores", "probabilities", "either_way")
_PLAIN = ("method", "max_lag", "n_windows", "step_seconds")
_MECHANISM, _DRIVERS, _OVERVIEW, _SELECTION = "mechanism.", "drivers.", "overview.", "selection."
_TERMS = {kind.__name__: kind for kind in (Cycle, Trend, Shift, Transient)}
_VIOLATIONS = "violations."
#: What the format calls a `ModulatedSeasonality`.
_MODULATED = "Swell"
_DAMAGE = (ValueError, KeyError, TypeError, AttributeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def to_arrays(model: Model) -> dict[str, np.ndarray]:
    """Return the members of the archive."""
    scale = model.scale
    header = {
        "kind": KIND,
        "format": FORMAT,
        "written_by": __version__,
        "scale": {key: np.asarray(getattr(scale, key)).tolist() for key in ("transform", "difference", "resample")},
        "coordinates": dict(model.coordinates),
        "read_options": dict(model.read_options),
        "coding": asdict(model.variables),
        **{key: getattr(model, key) for key in (*_PLAIN, "names", "notes", "diagnostics")},
    }
    parts: dict[str, np.ndarray | None] = {}
    if background := model.background:
        terms = [_entry(term) for term in background.terms]
        header["background"] = {"clock": asdict(background.clock), "last": background.last, "terms": terms}
        parts |= {f"background.{key}": getattr(background, key) for key in ("weights", "levels", "slopes")}
    if model.overview:
        parts |= {_OVERVIEW + key: value for key, value in vars(model.overview).items()}
    if model.selection:
        parts |= {_SELECTION + key: value for key, value in vars(model.selection).items()}
    if model.drivers:
        members = vars(model.drivers) | model.drivers.edges._asdict()
        parts |= {_DRIVERS + key: value for key, value in members.items() if key != "edges"}
    arrays = {
        **parts,
        "header": np.frombuffer(json.dumps(header).encode(), np.uint8),
        "knots": scale.knots,
        **model.edges._asdict(),
        **{key: getattr(model, key) for key in (*_REQUIRED, *_OPTIONAL)},
        **{_VIOLATIONS + key: value for key, value in model.violations.items()},
        **{_MECHANISM + key: value for key, value in (model.mechanism or {}).items()},
    }
    if isinstance(model.scores, PairArray):
        pairs = arrays["pairs"] = np.array([model.scores.pairs.effects, model.scores.pairs.causes])
        arrays |= {key: table[tuple(pairs)] for key in _BY_PAIR if (table := arrays[key]) is not None}
    return {key: np.asarray(value) for key, value in arrays.items() if value is not None}


def from_arrays(arrays: Mapping[str, np.ndarray], source: str) -> Model:
    """Undo `to_arrays`. `source` names the arrays in messages."""
    header: dict[str, Any] = json.loads(arrays["header"].tobytes())
    if header["kind"] != KIND:
        raise ValueError("it holds something else")
    if header["format"] > FORMAT:
        raise InputError(
            f"{source} has graph format {header['format']}, and permsvar {__version__} reads up to format {FORMAT}; "
            "upgrade permsvar."
        )
    mechanism, overview = _members(arrays, _MECHANISM), _members(arrays, _OVERVIEW)
    fields: dict[str, Any] = {
        **{key: header[key] for key in _PLAIN},
        **{key: arrays[key] for key in _REQUIRED},
        **{key: arrays.get(key) for key in _OPTIONAL},
    }
    if "pairs" in arrays:
        pairs = PairSet(len(header["names"]), *arrays["pairs"])
        if not np.array_equal(arrays["pairs"], [pairs.effects, pairs.causes]) or pairs.starts[-1] != len(pairs.keys):
            raise ValueError("its pairs are out of order")
        fields |= {key: pairs.array(fields[key].reshape(len(pairs.keys))) for key in _BY_PAIR if key in arrays}
    coding = _coding(header)
    selection = _members(arrays, _SELECTION)
    model = Model(
        coding=coding,
        read_options=header.get("read_options", {}),
        names=tuple(header["names"]),
        notes=tuple(header["notes"]),
        diagnostics=tuple(Diagnostic(*row) for row in header["diagnostics"]),
        coordinates={name: (north, east) for name, (north, east) in header["coordinates"].items()},
        scale=Scale.by_column(**header["scale"], knots=arrays.get("knots")),
        edges=Edges(*(arrays[key] for key in Edges._fields)),
        mechanism=mechanism or None,
        background=_background(header.get("background"), arrays),
        drivers=_drivers(arrays),
        overview=Overview(**overview) if overview else None,
        selection=Selection(**selection) if selection else None,
        violations=_members(arrays, _VIOLATIONS),
        **fields,
    )
    if not _is_consistent(model):
        raise ValueError("its arrays do not fit together")
    return model


def _coding(header: dict[str, Any]) -> Coding:
    if header["format"] < 3:
        return Coding(tuple(header["names"]))
    entry = header["coding"]
    levels = {name: tuple(levels) for name, levels in entry["levels"].items()}
    return Coding(tuple(entry["names"]), tuple(entry["kinds"]), levels, tuple(map(tuple, entry["wholes"])))


def _members(arrays: Mapping[str, np.ndarray], prefix: str) -> dict[str, np.ndarray]:
    return {key.removeprefix(prefix): arrays[key] for key in arrays if key.startswith(prefix)}


def _entry(term: Term) -> list[Any]:
    if isinstance(term, ModulatedSeasonality):
        return [_MODULATED, [_entry(term.cycle), _entry(term.envelope)]]
    return [type(term).__name__, asdict(term)]


def _term(kind: str, values: Any) -> Any:
    return ModulatedSeasonality(*(_term(*part) for part in values)) if kind == _MODULATED else _TERMS[kind](**values)


def _background(entry: dict[str, Any] | None, arrays: Mapping[str, np.ndarray]) -> DeterministicTerms | None:
    if entry is None:
        return None
    terms = tuple(_term(*term) for term in entry["terms"])
    weights, levels, slopes = arrays["background.weights"], arrays["background.levels"], arrays.get("background.slopes")
    if (
        weights.shape != (sum(term.size for term in terms), len(arrays["noise"]))
        or levels.shape[1:] != weights.shape[1:]
        or (slopes is not None and slopes.shape != levels.shape)
    ):
        raise ValueError("its background does not fit")
    return DeterministicTerms(Clock(**entry["clock"]), terms, weights, levels, entry["last"], slopes)


def _drivers(arrays: Mapping[str, np.ndarray]) -> Drivers | None:
    members = _members(arrays, _DRIVERS)
    return Drivers(Edges(*(members.pop(key) for key in Edges._fields)), **members) if members else None


def _is_consistent(model: Model) -> bool:
    d, edges = model.n_vars, model.edges
    per_edge = [array for array in (*edges, model.undecided, model.stability) if array is not None]
    ranges = ((edges.effect, d), (edges.cause, d), (edges.lag, model.max_lag + 1), (model.order, d))
    return bool(
        all(getattr(model, key).shape == (d,) for key in _PER_VARIABLE)
        and all(array.shape == (len(edges.lag),) for array in per_edge)
        and all(array.dtype.kind == "i" and ((array >= 0) & (array < stop)).all() for array, stop in ranges)
        and all(
            table is None or table.shape == (d, d) for table in (model.scores, model.probabilities, model.either_way)
        )
        and (model.center is None or model.center.shape == (d,))
        and (model.selection is None or model.selection.fits(d, len(edges.lag), model.max_lag))
        and model.variables.column_names == model.names
        and len(model.variables.group) == d
        and len(model.variables.kinds) in (0, len(model.variables.names))
        and model.history.shape == (history_length(model.max_lag, model.scale), d)
        and (model.covariances is None or model.covariances.shape == ((np.bincount(edges.effect) ** 2).sum(),))
        and all(np.shape(setting) in ((), (d,)) for setting in (model.scale.transform, model.scale.difference))
        and set(np.ravel(model.scale.transform)) <= set(get_args(Transform))
        and (model.scale.knots is not None or not model.scale.is_ranked.any())
    )


@contextmanager
def writing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Like `atomic_path`, for a path that a user gave."""
    try:
        with atomic_path(path) as scratch:
            yield scratch
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}; name a file in a folder you can write to.") from error


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    arrays: dict[str, Any] = to_arrays(model)
    # Given a name and not a file, NumPy would append ".npz" to it.
    with writing(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, **arrays)


def load_model(path: str | os.PathLike[str]) -> Model:
    try:
        with open(path, "rb") as file:
            # Checksums first: NumPy parses a member's header before its checksum is seen.
            if zipfile.ZipFile(file).testzip():
                raise ValueError("a member fails its checksum")
            file.seek(0)
            with np.load(file, allow_pickle=False) as archive:
                return from_arrays(dict(archive), str(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}; give the path of a saved graph.npz.") from error
    except _DAMAGE as error:
        raise InputError(f"{path} is damaged or is not a permsvar graph; copy it again, or refit and save.") from error
