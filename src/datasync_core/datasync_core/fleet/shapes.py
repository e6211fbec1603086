"""Arrays as people write them, brought to the shapes that the mathematics needs."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.fleet.keys import PlacedError


def matrix(value: Array, rows: int | None, columns: int | None, why: str, *place: str) -> Array:
    """A number is 1 by 1. A flat list is a row, or a column where only that fits."""
    if value.ndim < 2:
        value = value.reshape((-1, 1) if rows not in (None, 1) or columns == 1 else (1, -1))
    if value.size == 0:
        raise PlacedError("the matrix is empty", *place)
    wanted = (rows or value.shape[0], columns or value.shape[1])
    if value.shape != wanted:
        raise PlacedError(
            f"wrong shape: expected {wanted[0]} by {wanted[1]} ({why}), "
            f"got {value.shape[0]} by {value.shape[1]}",
            *place,
        )
    return value


def vector(value: Array | None, size: int | None, why: str, *place: str) -> Array:
    """A number, a list, a row or a column. Nothing stands for zeros."""
    if value is None:
        return np.zeros(size or 0)
    if value.size == 0 or (value.ndim == 2 and 1 not in value.shape):
        raise PlacedError("wrong shape: expected a list of numbers", *place)
    if size is not None and value.size != size:
        raise PlacedError(
            f"wrong shape: expected a list of {size} ({why}), got {value.size}", *place
        )
    return value.ravel()


def weight(value: Array, size: int | None, why: str, *place: str, definite: bool) -> Array:
    """A cost matrix from a number, a diagonal or the matrix itself."""
    if value.ndim == 0:
        value = value * np.eye(size or 1)
    elif value.ndim == 1:
        value = np.diag(vector(value, size, why, *place))
    size = size or len(value)
    value = matrix(value, size, size, why, *place)
    if np.abs(value - value.T).max() > 1e-9 * np.abs(value).max():
        raise PlacedError("a weight must be symmetric", *place)
    value = (value + value.T) / 2
    spectrum = np.linalg.eigvalsh(value)
    if spectrum[0] <= 0 if definite else spectrum[0] < -1e-12 * abs(spectrum[-1]):
        kind = "definite" if definite else "semidefinite"
        raise PlacedError(f"this weight must be positive {kind}", *place)
    return value
