"""What the samples say about how to get better ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.table import Table
from datasync_core.model.samples import Samples


@dataclass(frozen=True)
class Names:
    x: tuple[str, ...]
    u: tuple[str, ...]
    w: tuple[str, ...]


def signal_names(samples: Samples) -> Names:
    first = samples.episodes[0]

    def quoted(given: tuple[str, ...], letter: str, count: int) -> tuple[str, ...]:
        names = given if len(given) == count else [f"{letter}{i + 1}" for i in range(count)]
        return tuple(f"`{name}`" for name in names)

    return Names(
        quoted(samples.state_names, "x", first.x.shape[1]),
        quoted(samples.input_names, "u", first.u.shape[1]),
        quoted(samples.disturbance_names, "w", first.w.shape[1]),
    )


def excitation(table: Table, model: Model, names: Names, weights: Array | None) -> list[str]:
    """Name the signals that the data do not vary on their own. Noisy data come with `weights`."""
    labels = [*names.x, *names.u * len(model.lags), *names.w]
    rows = table.rows(max(model.lags))
    Z = table.regressors(rows, model.lags)[:, : len(labels)]
    if len(Z) < model.theta.shape[1]:
        return [
            f"{len(Z)} samples cannot identify the plant; that takes at least "
            f"{model.theta.shape[1]}, and more to reveal noise."
        ]
    still = (Z[0] == Z).all(axis=0)
    tied = np.linalg.norm(model.unseen, axis=0)[: len(labels)] > 1e-3
    if weights is not None:
        # One over a column of `spread` is the part of a signal that no other signal explains.
        variation = np.linalg.norm((Z - Z.mean(axis=0)) * weights[rows], axis=0)
        tied |= variation * np.linalg.norm(model.spread, axis=0)[: len(labels)] > 100
    advice = []
    for chosen, text in (
        (still, "Not excited, having one value throughout: {}."),
        (tied & ~still, "Hardly excited, moving only together with other signals: {}."),
    ):
        found = dict.fromkeys(label for label, bad in zip(labels, chosen, strict=True) if bad)
        if found:
            advice.append(text.format(", ".join(found)))
    return advice


def two_levels(table: Table, names: Names) -> list[str]:
    """A straight line passes through any two points, whatever lies between them."""
    found = [name for name, u in zip(names.u, table.u.T, strict=True) if len(np.unique(u)) == 2]
    if not found:
        return []
    return [
        "An input with only two levels cannot show a dead band or a saturation: "
        f"{', '.join(found)}. Record with many levels, small ones too."
    ]
