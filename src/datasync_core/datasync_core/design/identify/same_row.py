"""Whether a row's measurement was read after that row's input had acted.

Such a log ties x and u of one row together, and so does feedback, with the cause reversed. Taking
one for the other fits the inverse of the controller in place of the plant. With enough terms both
readings fit alike, so the one that needs clearly fewer is believed. Inputs are seldom normally
distributed, and their shape then shows the direction too.
"""

from __future__ import annotations

from typing import Literal

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.long_model import has_samples_for
from datasync_core.design.identify.models import (
    CONSTANT,
    CompressedRows,
    Term,
    chi_squared_quantile,
    columns,
    past,
    terms,
)
from datasync_core.design.identify.transitions import Transitions

Answer = Literal["no", "yes", "perhaps"]


def acts_in_its_row(table: Transitions, weights: Array) -> Answer:
    """Return whether each row's input acted before its x was read; "perhaps" if both fit."""
    n, m = table.x.shape[1], table.u.shape[1]
    depths = range(max(min(8, 40 // n), 2), 0, -1)
    depth = next((p for p in depths if has_samples_for(table, p + 1, p, 4 if p > 1 else 2)), 0)
    if not depth:
        return "no"
    window = CompressedRows(table, past(table, depth + 1, range(depth + 1)), weights)
    x, u = terms(table, [0], []), terms(table, [], [0])
    ages = range(1, depth + 1)
    known = [CONSTANT, *terms(table, [], [], range(depth + 1))]
    earlier = [*known, *terms(table, ages, ages)]
    without, with_input = window.misfits([earlier, u], x)
    spare = len(window.rows) - len(earlier) - m - n / 2
    if spare * (without - with_input) < chi_squared_quantile(n * m, 4):
        return "no"

    plant_first, _ = _shortest_regression(window, x, known, depth, (1, 1))
    controller, _ = _shortest_regression(window, u, known + x, depth)
    free_input, input_x_ages = _shortest_regression(window, u, known, depth)
    plant_second, _ = _shortest_regression(window, x, known + u, depth, (1, 0))
    feedback, same_row = plant_first + controller, plant_second + free_input
    # The terms of the present row cost the same in both readings.
    advantage = (feedback - same_row) / np.log(len(window.rows))  # in coefficients
    if advantage <= -0.5:
        return "no"
    # Feedback that passes on mere noise also looks like a free input, into a plant without memory.
    if _memory(window) < 0.4:
        return "perhaps"
    if advantage > (4 + n / 2 if input_x_ages else 3):
        return "yes"
    if not input_x_ages and _holds_levels(window):
        return "yes"
    return "yes" if advantage > 0 and _input_comes_first(window, earlier) else "perhaps"


def _memory(window: CompressedRows) -> float:
    """The largest correlation of a measured signal with its value a step before."""
    now, before = (window.take(terms(window.table, [age], []))[1:] for age in (0, 1))
    return float(((now * before).sum(axis=0) / (now**2).sum(axis=0)).max())


def _holds_levels(window: CompressedRows) -> bool:
    """Whether the input often stays at one of several levels, which feedback of noise would not."""
    u, rows = window.table.u, window.rows
    held = u[rows][(u[rows] == u[rows - 1]).all(axis=1)]
    return len(held) > 0.3 * len(rows) and len(np.unique(held, axis=0)) > 3


def _shortest_regression(
    window: CompressedRows,
    target: list[Term],
    known: list[Term],
    depth: int,
    least: tuple[int, int] = (0, 0),
) -> tuple[float, int]:
    """Choose how many past x and u predict `target`; at least as many as `least` says.

    Return Schwarz's criterion, above the misfit of the longest, and the number of past x.
    """
    table, rows = window.table, len(window.rows)
    n, m = table.x.shape[1], table.u.shape[1]
    inputs = [terms(table, [], [age]) for age in range(1, depth + 1)]
    starts = [known + terms(table, range(1, count + 1), []) for count in range(depth + 1)]
    misfits = rows * np.array([window.misfits([start, *inputs], target) for start in starts])
    counts = np.arange(depth + 1)
    costs = misfits - misfits[-1, -1]
    costs += np.log(rows) * len(target) * (n * counts[:, None] + m * counts)
    costs[: least[0]], costs[:, : least[1]] = np.inf, np.inf
    return float(costs.min()), int(np.argmin(costs)) // (depth + 1)


def _input_comes_first(window: CompressedRows, earlier: list[Term]) -> bool:
    """Whether what is new in x is what is new in u plus independent noise, and not the reverse.

    Only one of the two can hold, unless both are normal (the Darmois-Skitovich theorem).
    """
    table, rows = window.table, window.rows[:5000]
    weights = window.weights[rows]
    Z = columns(table, rows, earlier) * weights
    bases = []
    for signal in (table.x, table.u):
        new = signal[rows] * weights
        new = new - Z @ np.linalg.lstsq(Z, new, rcond=None)[0]
        basis, sizes, _ = np.linalg.svd(new, full_matrices=False)
        bases.append(basis[:, sizes >= 1e-6 * sizes[0]] * np.sqrt(len(rows)))
    left, correlations, right = np.linalg.svd(bases[0].T @ bases[1] / len(rows))
    x, u, share = bases[0] @ left[:, 0], bases[1] @ right[0], correlations[0]
    if share > 1 - 1e-4:  # there is no noise to look at
        return False
    return _dependence(u, x - share * u) < 3 and _dependence(x, u - share * x) > 6


def _dependence(cause: Array, noise: Array) -> float:
    """How far two uncorrelated signals are from independent, in standard deviations."""
    bent = np.tanh(cause)
    pairs = [(bent - cause * (bent @ cause) / (cause @ cause), noise), (abs(cause), abs(noise))]
    return float(max(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs) * np.sqrt(len(cause)))
