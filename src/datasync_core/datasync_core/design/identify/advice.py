"""What the samples say about how to get better ones."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.delay import Timing
from datasync_core.design.identify.model import Model, least_squares
from datasync_core.design.identify.table import Lags, Table
from datasync_core.samples import Samples


@dataclass(frozen=True)
class Names:
    x: tuple[str, ...]
    u: tuple[str, ...]
    w: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Prediction:
    """Each state's root mean square error on samples that the fit has not seen."""

    share: Array  # of that state's standard deviation
    growth: Array  # as a multiple of the error on the fitted samples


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


def held_out(table: Table, lags: Lags, weights: Array) -> Prediction | None:
    """Fit three quarters of the samples and predict the rest, one step ahead."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags) * weights[rows], table.x_next[rows] * weights[rows]
    cut = 3 * len(rows) // 4
    if cut <= Z.shape[1]:
        return None
    model = least_squares(Z[:cut], Y[:cut], lags)
    error = np.sqrt(((Y[cut:] - Z[cut:] @ model.theta.T) ** 2).mean(axis=0))
    fitted = np.linalg.norm(model.noise, axis=1) / np.sqrt(model.spare)
    return Prediction(error / (Y.std(axis=0) + 1e-15), error / (fitted + 1e-15))


def prediction(found: Prediction, names: Names) -> str:
    worst = int(np.argmax(found.share))
    text = (
        "Held-out samples are predicted one step ahead to within "
        f"{_percent(found.share[worst])} of the spread of {names.x[worst]}"
    )
    text += "." if len(names.x) == 1 else ", the worst state."
    if found.growth.max() > 3:
        text += (
            f" The error is up to {found.growth.max():,.0f} times that on the fitted samples: the "
            "last quarter of the recording shows behaviour that the rest does not."
        )
    return text


def _percent(share: float) -> str:
    return f"{100 * share:,.0f} %" if share >= 0.1 else f"{100 * share:.2g} %"


def residuals(timing: Timing, lags: Lags) -> list[str]:
    advice = []
    if timing.lags != lags and len(timing.lags) == 1:
        (delay,) = timing.lags
        advice.append(
            f"The residuals point to an input delay of {delay} step{'s' * (delay != 1)}: "
            f"set `input_delay: {delay}`."
        )
    elif timing.lags != lags:
        advice.append(
            f"The residuals point to an input delay spread over {min(timing.lags)} to "
            f"{max(timing.lags)} steps: set `input_delay: auto`."
        )
    if timing.unexplained > 0.05:
        advice.append(
            "Older samples predict part of the residuals, which neither sensor noise nor a delay "
            "explains. That points to a missing state, a drift (try `affine: true`) or a "
            "nonlinear plant."
        )
    return advice
