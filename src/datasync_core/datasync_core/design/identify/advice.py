"""What the samples say of their own quality: their excitation, and errors on held-out samples."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.long_model import fit_long
from datasync_core.design.identify.models import CONSTANT, Model, Term, columns, least_squares, past
from datasync_core.design.identify.preparation import PreparedData, prepare, usable
from datasync_core.design.identify.transitions import SignalNames, Transitions
from datasync_core.design.refusal import RefusalError
from datasync_core.model.fleet import Follower
from datasync_core.model.samples import Samples

_MAX_SAMPLES = 2000  # samples that are looked at, so that the cost has a ceiling
_HORIZON = 10


def excitation(
    table: Transitions, model: Model, names: SignalNames, weights: Array | None
) -> list[str]:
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


def two_levels(table: Transitions, names: SignalNames) -> list[str]:
    """Return advice on inputs with only two levels, which cannot show a nonlinearity."""
    found = [name for name, u in zip(names.u, table.u.T, strict=True) if len(np.unique(u)) == 2]
    if not found:
        return []
    return [
        "An input with only two levels cannot show a dead band or a saturation: "
        f"{', '.join(found)}. Record with many levels, small ones too."
    ]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Held-out measurements, predicted from the inputs and from those `horizon` steps before."""

    index: np.ndarray  # the transitions that end in them, counted over all episodes
    measured: Array
    predicted: Array
    horizon: int


def held_out(
    table: Transitions, chosen: Sequence[Term], weights: Array, names: SignalNames
) -> tuple[Array, str] | None:
    """Fit the first three quarters, and predict the last one step ahead. None for too few rows.

    Return each signal's RMS error as a share of its standard deviation, and a note on the worst.
    """
    rows = table.rows(max(age for _, age in chosen))[:_MAX_SAMPLES]
    Z, Y = columns(table, rows, chosen) * weights[rows], table.x_next[rows] * weights[rows]
    cut = 3 * len(rows) // 4
    if cut <= Z.shape[1]:
        return None
    model = least_squares(Z[:cut], Y[:cut], (0,))
    error = np.sqrt(((Y[cut:] - Z[cut:] @ model.theta.T) ** 2).mean(axis=0))
    fitted = np.linalg.norm(model.noise, axis=1) / np.sqrt(model.spare)
    share, growth = error / (Y.std(axis=0) + 1e-15), (error / (fitted + 1e-15)).max()
    note = (
        "Held-out samples are predicted one step ahead to within "
        f"{_percent(share.max())} of the spread of {names.x[int(np.argmax(share))]}"
    )
    note += "." if len(names.x) == 1 else ", the worst state."
    if growth > 3:
        note += (
            f" The error is up to {growth:,.0f} times that on the fitted samples: the "
            "last quarter of the recording shows behaviour that the rest does not."
        )
    return share, note


def _percent(share: float) -> str:
    return f"{100 * share:,.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def held_out_prediction(samples: Samples, follower: Follower) -> Prediction | None:
    """Predict the last quarter from a fit to the rest, in the user's units; None without a fit."""
    try:
        with np.errstate(all="ignore"):
            recording = prepare(usable(samples, follower.design), follower.design)
            return _predict(recording, follower.design.given_delay or 0)
    except (RefusalError, np.linalg.LinAlgError):
        return None


def _predict(recording: PreparedData, given: int) -> Prediction | None:
    table, weights = recording.table, recording.weights
    chosen: Sequence[Term] = [CONSTANT, *past(table, 1, range(given, given + 1))]
    if recording.exact is not None:
        chosen = recording.exact.arx.terms
    elif long := fit_long(table, weights, recording.input_ages, given):
        chosen = long.best_terms()
    depth = max(age for _, age in chosen)
    fitted, rest = np.split(table.rows(depth), [3 * table.count(depth) // 4])
    if len(fitted) <= len(chosen):
        return None
    Z, Y = columns(table, fitted, chosen), table.x_next[fitted]
    theta = least_squares(Z * weights[fitted], Y * weights[fitted], (0,)).theta

    horizon = min(_HORIZON, 1 + int(np.median(table.age[rest] - depth)) // 2)
    ends = rest[table.age[rest] >= depth + horizon - 1][:_MAX_SAMPLES]
    predicted: list[Array] = []
    for step in range(horizon):
        Z = columns(table, ends - horizon + 1 + step, chosen)
        for place, (signal, age) in enumerate(chosen):
            if 0 <= signal < len(theta) and age < step:
                Z[:, place] = predicted[-1 - age][:, signal]
        predicted.append(Z @ theta.T)
    unit = recording.scales.x
    return Prediction(table.index[ends], table.x_next[ends] * unit, predicted[-1] * unit, horizon)
