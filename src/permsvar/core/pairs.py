"""Arrays over the screened pairs of a system that is too wide for a table of all pairs.

A `PairArray` stands in for a NumPy array that is indexed (effect, cause), (effect, column) or (lag, effect, cause), so
that one pipeline serves every width. It follows NumPy with one difference: a pair that was screened out has no entry.
Such a pair reads as zero, ignores what is written to it, and takes no part in arithmetic or in a reduction. So `~mask`
and `1 - probabilities` are zero there too.

What is not implemented here falls back on the dense array, which is correct but may not fit in memory.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

Index = tuple[np.ndarray, ...]


class PairSet:
    """A set of (effect, cause) pairs among d variables. With each pair it holds the reverse, and every (v, v)."""

    def __init__(self, d: int, effects: np.ndarray, causes: np.ndarray) -> None:
        self.d = d
        #: effect · d + cause, in ascending order.
        self.keys = np.unique(np.concatenate([effects * d + causes, causes * d + effects, np.arange(d) * (d + 1)]))
        self.effects, self.causes = np.divmod(self.keys, d)
        #: The pairs of effect v are at starts[v]:starts[v + 1].
        self.starts: list[int] = np.searchsorted(self.effects, np.arange(d + 1)).tolist()

    @cached_property
    def reverse(self) -> np.ndarray:
        """The position of each pair's reverse."""
        return self.find(self.causes, self.effects)[0]

    def find(self, effects: np.ndarray, causes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of these pairs, and whether each is in the set."""
        keys = effects * self.d + causes
        positions = self.keys.searchsorted(keys)  # never past the end, as the last pair is always in the set
        return positions, self.keys[positions] == keys

    def array(self, values: np.ndarray) -> Any:
        """Return the (effect, cause) array with one value for each pair."""
        return PairArray(self, values[None])

    def take(self, dense: np.ndarray) -> Any:
        """Return an (effect, cause) or (lag, effect, cause) array's entries at these pairs."""
        return PairArray(self, np.atleast_2d(dense[..., self.effects, self.causes]), is_stacked=dense.ndim == 3)


class PairArray(NDArrayOperatorsMixin):
    """An array with entries at `pairs` alone.

    `values` has the shape (lag, pair). The array's own shape is (lag, d, d) if it `is_stacked`, and else (d, lag · d).
    """

    def __init__(self, pairs: PairSet, values: np.ndarray, is_stacked: bool = False) -> None:
        self.pairs = pairs
        self.values = values
        self.is_stacked = is_stacked
        n_lags = len(values)
        self.shape = (n_lags, pairs.d, pairs.d) if is_stacked else (pairs.d, n_lags * pairs.d)
        self.ndim = len(self.shape)
        self.dtype = values.dtype

    def _with(self, values: np.ndarray) -> "PairArray":
        return PairArray(self.pairs, values, self.is_stacked)

    @property
    def T(self) -> "PairArray":
        return self._with(self.values[:, self.pairs.reverse])

    def copy(self) -> "PairArray":
        return self._with(self.values.copy())

    def astype(self, dtype: Any) -> "PairArray":
        return self._with(self.values.astype(dtype))

    def clip(self, min: Any = None, max: Any = None) -> "PairArray":
        return self._with(self.values.clip(self._entries_of(min), self._entries_of(max)))

    def nonzero(self) -> Index:
        found = [np.broadcast_to(axis, self.values.shape)[self.values != 0] for axis in self._index()]
        return np.unravel_index(np.sort(np.ravel_multi_index(found, self.shape)), self.shape)

    def any(self, axis: int | None = None) -> Any:
        return self._reduce(np.logical_or, self.values != 0, axis)

    def max(self, axis: int | None = None) -> Any:
        return self._reduce(np.maximum, self.values, axis)

    def sum(self, axis: int | None = None) -> Any:
        return self._reduce(np.add, self.values + 0, axis)

    def argmax(self) -> int:
        return int(np.flatnonzero(self == self.max())[0])

    def mean(self) -> float:
        return float(self.values.mean())

    def pooled(self, groups: np.ndarray) -> Any:
        """Return the maximum of a non-negative (effect, cause) array over each pair of groups, numbered from 0."""
        effects = groups[self.pairs.effects]
        causes = groups[self.pairs.causes]
        pairs = PairSet(int(groups.max()) + 1, effects, causes)
        values = np.zeros(len(pairs.keys), self.dtype)
        np.maximum.at(values, pairs.find(effects, causes)[0], self.values[0])
        return pairs.array(values)

    def _reduce(self, ufunc: np.ufunc, values: np.ndarray, axis: int | None) -> Any:
        if axis is None:
            return ufunc.reduce(values, axis=None)
        if self.is_stacked and axis == 0:
            return self.pairs.array(ufunc.reduce(values))
        if self.is_stacked:
            return ufunc.reduce(np.asarray(self._with(values)), axis)
        if axis == 0:
            return ufunc.reduceat(values[:, self.pairs.reverse], self.pairs.starts[:-1], axis=1).ravel()
        return ufunc.reduceat(ufunc.reduce(values), self.pairs.starts[:-1])

    def _index(self) -> Index:
        """Return where the values lie in the dense array, as an index that broadcasts to their shape."""
        lags = np.arange(len(self.values))[:, None]
        if self.is_stacked:
            return lags, self.pairs.effects, self.pairs.causes
        return self.pairs.effects, lags * self.pairs.d + self.pairs.causes

    def _entries_of(self, other: Any) -> Any:
        """Return what an operand has at this array's entries."""
        if isinstance(other, PairArray):
            return other.values if other.pairs is self.pairs else other[self._index()]
        return other if np.ndim(other) == 0 else np.broadcast_to(other, self.shape)[self._index()]

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        """Return a view for whole lags, and a NumPy array for anything else."""
        key = key if isinstance(key, tuple) else (key,)
        if _is_mask(key[0]) and key[0].ndim == self.ndim:
            return self[(self._with(np.ones_like(self.values, bool)) & key[0]).nonzero()]
        if (view := self._view(key)) is not None:
            return view
        if not self.is_stacked and len(key) == 1:
            return self._rows(key[0])
        if not self.is_stacked and _is_all(key[0], len(self)) and len(self.values) == 1:
            return self._rows(key[1], of_transpose=True).T
        lags, positions, is_held = self._locate(key)
        return np.where(is_held, self.values[lags, positions], self.dtype.type(0))[()]

    def __setitem__(self, key: Any, new: Any) -> None:
        key = key if isinstance(key, tuple) else (key,)
        if _is_mask(key[0]) and key[0].ndim == self.ndim:
            key = (self._with(np.ones_like(self.values, bool)) & key[0]).nonzero()
        if (view := self._view(key)) is not None:
            view.values[...] = view._entries_of(new)
        elif not self.is_stacked and len(key) == 1:
            effects = _positions(key[0], len(self))
            rows = np.broadcast_to(new, (*effects.shape, self.shape[1])).reshape(-1, len(self.values), self.pairs.d)
            for effect, row in zip(effects.ravel(), rows, strict=True):
                own = slice(self.pairs.starts[effect], self.pairs.starts[effect + 1])
                self.values[:, own] = row[:, self.pairs.causes[own]]
        else:
            lags, positions, is_held, new = np.broadcast_arrays(*self._locate(key), new)
            self.values[lags[is_held], positions[is_held]] = new[is_held]

    def _view(self, key: tuple[Any, ...]) -> "PairArray | None":
        """Return the part that a key selects, if that is all pairs at some of the lags."""
        d = self.pairs.d
        if self.is_stacked:
            if not all(_is_all(part, d) for part in key[1:]):
                return None
            values = self.values[key[0]]
            return PairArray(self.pairs, np.atleast_2d(values), is_stacked=values.ndim == 2)
        if len(key) == 2 and _is_all(key[0], d) and isinstance(key[1], slice):
            start, stop, step = key[1].indices(self.shape[1])
            if step == 1 and start % d == stop % d == 0:
                return self._with(self.values[start // d : stop // d])
        return None

    def _rows(self, key: Any, of_transpose: bool = False) -> np.ndarray:
        effects = _positions(key, len(self))
        rows = np.zeros((effects.size, len(self.values), self.pairs.d), self.dtype)
        for row, effect in zip(rows, effects.ravel().tolist(), strict=True):
            own = slice(self.pairs.starts[effect], self.pairs.starts[effect + 1])
            row[:, self.pairs.causes[own]] = self.values[:, self.pairs.reverse[own] if of_transpose else own]
        return rows.reshape(*effects.shape, self.shape[1])

    def _locate(self, key: tuple[Any, ...]) -> Index:
        """Return the lag and the pair's position of each entry that a key selects, and whether there is one."""
        index = [_positions(part, size) for part, size in zip(key, self.shape, strict=True)]
        if self.is_stacked:
            lags, effects, causes = index
            if isinstance(key[0], slice):
                lags = lags.reshape(-1, *[1] * max(effects.ndim, causes.ndim))
        else:
            effects, columns = index
            if columns.ndim and (isinstance(key[0], slice) or isinstance(key[1], slice)):
                effects = effects[..., None]
            lags, causes = np.divmod(columns, self.pairs.d)
        return lags, *self.pairs.find(effects, causes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        dense = np.zeros(self.shape, dtype or self.dtype)
        dense[self._index()] = self.values
        return dense

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, out: Any = None, **keywords: Any) -> Any:
        if method != "__call__" or ufunc.signature or (out and not isinstance(out[0], PairArray)):
            return getattr(ufunc, method)(*map(_dense, operands), **keywords, **({"out": out} if out else {}))
        return _elementwise(ufunc, *operands, **keywords, **({"out": out[0].values} if out else {}))

    def __array_function__(self, function: Callable[..., Any], _types: Any, arguments: Any, keywords: Any) -> Any:
        if function in _FUNCTIONS:
            return _FUNCTIONS[function](*arguments, **keywords)
        return function(*map(_dense, arguments), **keywords)


def _dense(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_dense, value))
    return np.asarray(value) if isinstance(value, PairArray) else value


def _is_mask(key: Any) -> bool:
    return isinstance(key, np.ndarray | PairArray) and key.dtype == bool


def _is_all(key: Any, size: int) -> bool:
    return isinstance(key, slice) and key.indices(size) == (0, size, 1)


def _positions(key: Any, size: int) -> np.ndarray:
    """Return the positions along an axis that one part of a key selects."""
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    return np.flatnonzero(key) if _is_mask(key) else np.asarray(key, np.int64) % size


def _elementwise(function: Callable[..., Any], *operands: Any, **keywords: Any) -> PairArray:
    like = max((operand for operand in operands if isinstance(operand, PairArray)), key=lambda array: array.ndim)
    return like._with(function(*map(like._entries_of, operands), **keywords))


def _pad(array: PairArray, widths: Any) -> Any:
    return np.pad(np.asarray(array), widths) if np.any(widths) else array.copy()


_FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.any: PairArray.any,
    np.argwhere: lambda array: np.transpose(array.nonzero()),
    np.fill_diagonal: lambda array, value: array.__setitem__(np.diag_indices(len(array)), value),
    np.flatnonzero: lambda array: np.ravel_multi_index(array.nonzero(), array.shape),
    np.full_like: lambda array, value, dtype=None: array._with(np.full_like(array.values, value, dtype)),
    np.nan_to_num: lambda array: _elementwise(np.nan_to_num, array),
    np.ndim: lambda array: array.ndim,
    np.nonzero: PairArray.nonzero,
    np.pad: _pad,
    np.tile: lambda array, count: array._with(np.tile(array.values, (count, 1))),
    np.where: lambda *operands: _elementwise(np.where, *operands),
    np.zeros_like: lambda array, dtype=None: array._with(np.zeros_like(array.values, dtype)),
}
