"""A fit of normal data that explains any number of incidents, and its file."""

import os
from dataclasses import fields
from typing import Any

import numpy as np

from permsvar import __version__
from permsvar.core.errors import InputError
from permsvar.core.options import validate
from permsvar.core.words import counted
from permsvar.incidents.alarm import trial_peaks
from permsvar.incidents.archive import DAMAGE, read_archive, write_archive
from permsvar.incidents.baseline import VIEWS, Baseline, check_length, fit_baseline
from permsvar.incidents.equations import Equations
from permsvar.incidents.links import Links, links_of
from permsvar.reading.options import ReadOptions
from permsvar.reading.uncleaned import Record, read_record, without_far_codes

KIND = "permsvar normal model"
FORMAT = 1


def _flatten(part: Any, prefix: str, header: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
    """Put each field of a dataclass under its dotted name: arrays in `arrays`, and the rest in `header`."""
    for field in fields(part):
        value = getattr(part, field.name)
        if isinstance(value, np.ndarray):
            arrays[prefix + field.name] = value
        elif field.name not in ("tail", "links", "equations"):
            header[prefix + field.name] = value


def _as_tuples(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_tuples(each) for key, each in value.items()}
    return tuple(value) if isinstance(value, list) else value


def _build(kind: type, prefix: str, members: dict[str, Any], **parts: Any) -> Any:
    names = [field.name for field in fields(kind) if field.name not in parts]
    return kind(**{name: _as_tuples(members[prefix + name]) for name in names}, **parts)


class NormalModel:
    """How a system behaves when nothing is wrong. Give it to `explain` in place of the normal data.

    Get one from `NormalModel.fit`, from `NormalModel.load`, or as the `model` of an `Explanation`.

    Examples
    --------
    >>> from permsvar import NormalModel, explain
    >>> from permsvar.simulation.faults import simulate_fault
    >>> case = simulate_fault("shift", n_vars=5)
    >>> model = NormalModel.fit(case.normal, edges=case.edges)
    >>> explain(model, case.incident).ranking["name"][0] == case.root
    True
    """

    def __init__(self, baseline: Baseline, trials: np.ndarray, options: ReadOptions) -> None:
        self._trials = trials
        self._baseline = baseline
        self._options = options

    @classmethod
    def fit(cls, normal: Any, edges: Any = None, **read_options: Any) -> "NormalModel":
        """Fit normal data.

        Parameters
        ----------
        normal : DataFrame, array of shape (rows, variables), or path
            At least 10 rows in which nothing was wrong.
        edges : list of (cause, effect), DataFrame, CausalGraph or path, optional
            The known links, or a graph that was fitted before. By default a graph is fitted.
        **read_options
            How to read the table, such as ``time_column``.

        Returns
        -------
        NormalModel
        """
        options = validate(ReadOptions, read_options)
        return cls._of(read_record(normal, options, "The normal data"), edges, options)

    @classmethod
    def _of(cls, normal: Record, edges: Any, options: ReadOptions) -> "NormalModel":
        check_length(normal)
        normal = without_far_codes(normal, options)
        links = links_of(edges, normal)
        return cls(fit_baseline(normal, links), trial_peaks(normal, links), options)

    @property
    def names(self) -> tuple[str, ...]:
        """The variables, with those that were constant."""
        return self._baseline.names

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, as a versioned NumPy archive with no pickle.

        Parameters
        ----------
        path : str or path
            The file, to whose name nothing is added.
        """
        baseline = self._baseline
        header: dict[str, Any] = {"kind": KIND, "format": FORMAT, "written_by": __version__}
        header["reading"] = self._options.model_dump(mode="json", exclude_defaults=True)
        arrays = {"trials": self._trials}
        _flatten(baseline, "", header, arrays)
        for name, part in {"tail": baseline.tail, "links": baseline.links, **baseline.equations}.items():
            _flatten(part, f"{name}.", header, arrays)
        write_archive(path, header, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "NormalModel":
        """Read a model that `save` wrote.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        NormalModel
        """
        try:
            header, arrays = read_archive(path)
            if header["kind"] != KIND:
                raise ValueError(header["kind"])
            if header["format"] > FORMAT:
                raise InputError(f"{path} was written by permsvar {header['written_by']}. Upgrade to read it.")
            members = header | arrays
            tail = _build(Record, "tail.", members)
            links = _build(Links, "links.", members)
            equations = {view: _build(Equations, f"{view}.", members) for view in VIEWS}
            baseline = _build(Baseline, "", members, tail=tail, links=links, equations=equations)
            return cls(baseline, arrays["trials"], validate(ReadOptions, header["reading"]))
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}. Give the path of a saved normal.npz.") from error
        except DAMAGE as error:
            raise InputError(f"{path} is damaged or is not a saved normal model. Fit and save it again.") from error

    def __repr__(self) -> str:
        return f"<NormalModel: {counted(len(self.names), 'variable')}, {counted(self._baseline.n_rows, 'row')}>"
