"""The long ARX model: so flexible that the true plant is within its uncertainty, if it is linear.

Its past measurements stand in for hidden states and filter the noise, whatever its colour. Its
past inputs cover any delay, and its constant any offset. It stays unbiased under feedback.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.identify.arx import (
    CONSTANT,
    Arx,
    Term,
    Window,
    beyond_chance,
    past,
    terms,
)
from datasync_core.design.identify.table import Table

MAX_DELAY = 50
_MAX_PAST = 100  # past measurements in all; each is a state of the loop that is judged


@dataclass(frozen=True)
class Reach:
    """Where in its past the input acts."""

    first: int  # the age of the newest input that surely acts; 0 if none does
    last: int  # the age of the oldest that helps to predict
    searched: int  # the oldest that was tried


@dataclass(frozen=True, eq=False)
class LongModel:
    arx: Arx
    window: Window
    order: int  # how many past measurements it uses
    oldest: int  # the age of its oldest input
    needed: int  # the order that predicts best, by Akaike's criterion
    reach: int  # how many of its inputs help to predict
    delay: int
    offset: float  # chi-squared of the constant

    def best_terms(self) -> list[Term]:
        """Those of its terms that predict best."""
        inputs = range(min(self.delay + self.needed, self.oldest + 1))
        return [CONSTANT, *past(self.window.table, self.needed, inputs)]


def affords(table: Table, order: int, oldest: int, samples_per_term: float) -> bool:
    """Whether enough rows can look back that far."""
    rows = table.count(max(order - 1, oldest))
    count = order * (table.x.shape[1] + table.w.shape[1]) + (oldest + 1) * table.u.shape[1] + 1
    return rows >= max(samples_per_term * count, 0.45 * len(table))


def find_reach(table: Table, weights: Array, given: int) -> Reach:
    n, m = table.x.shape[1], table.u.shape[1]
    order = max((p for p in range(2, 1 + min(10, 40 // n)) if affords(table, p, p, 8)), default=1)
    ages = range(max(MAX_DELAY + 3, given + 3), 0, -1)
    oldest = next((age for age in ages if affords(table, order, age, 3)), 0)
    if not oldest:
        return Reach(0, 0, 0)
    window = Window(table, past(table, order, range(oldest + 1)), weights)
    known = [CONSTANT, *past(table, order, range(0))]
    spare = len(window.rows) - len(known) - (oldest + 1) * m
    # A few large residuals would be fitted by any input that is old enough, so few are offered.
    offered = [age for age in range(oldest + 1) if affords(table, order, age, 8)]
    misfits = window.misfits([known, *(terms(table, [], [age]) for age in offered)])
    last = int(np.argmin(spare * misfits + beyond_chance(n * m, 2) * np.arange(len(misfits)))) - 1
    return Reach(_first_input(window, order, oldest), max(last, 0), oldest)


def fit_long(
    table: Table, weights: Array, reach: Reach, given: int, longest: int = 80
) -> LongModel | None:
    """None if the samples are too few for more than the plainest fit."""
    n, m, q = table.x.shape[1], table.u.shape[1], table.w.shape[1]
    delay = max(reach.first, given)

    def oldest(order: int) -> int:
        return max(delay + order - 1, reach.last + (order > 1))

    most = min(int(1.3 * len(table) ** 0.5), longest, max(_MAX_PAST // n, 2))
    orders = (p for p in range(most, 1, -1) if affords(table, p, oldest(p), 4 if p > 3 else 2))
    order = next(orders, 1)
    if table.count(oldest(order)) < len(past(table, order, range(oldest(order) + 1))) + 4:
        return None
    window = Window(table, past(table, order, range(oldest(order) + 1)), weights)
    start = [CONSTANT, *terms(table, [], range(delay))]
    groups = [terms(table, [age], [delay + age], [age]) for age in range(order)]
    rows, each = len(window.rows), n + m + q
    misfits = rows * window.misfits([start, *groups])[1:]
    sizes = len(start) + each * np.arange(1, order + 1)
    penalties = 2 * n * sizes * rows / np.maximum(rows - sizes - n - 1, 1)  # Hurvich and Tsai
    needed = 1 + int(np.argmin(misfits + penalties))
    brief = 1 + int(np.argmin(misfits + np.log(rows) * n * sizes))

    # Under feedback a model may predict well and still be biased, so it is made far longer.
    order = min(order, max(2 * needed, 8, rows // (12 * each)))
    chosen = past(table, order, range(oldest(order) + 1))
    if table.count(oldest(order)) > 1.1 * rows:
        window = Window(table, chosen, weights)
    # A long model can mimic a constant by a pole at 1, so a brief one shows it better.
    offset = max(_constant(window, past(table, p, range(delay + p))) for p in (brief, order))
    first = _first_input(window, order, oldest(order))
    arx = window.fit([CONSTANT, *chosen])
    return LongModel(arx, window, order, oldest(order), needed, reach.last + 1, first, offset)


def _first_input(window: Window, order: int, oldest: int) -> int:
    """Add the inputs from the oldest to the newest, and stop where the rest add only chance."""
    table = window.table
    known = [CONSTANT, *past(table, order, range(0))]
    groups = [terms(table, [], [age]) for age in range(oldest, -1, -1)]
    spare = len(window.rows) - len(known) - sum(map(len, groups))
    price = beyond_chance(table.x.shape[1] * table.u.shape[1], 2.6)
    costs = spare * window.misfits([known, *groups]) + price * np.arange(len(groups) + 1)
    used = int(np.argmin(costs))
    return oldest + 1 - used if used else 0


def _constant(window: Window, chosen: list[Term]) -> float:
    without, with_constant = window.misfits([chosen, [CONSTANT]])
    return float((len(window.rows) - len(chosen) - 1) * (without - with_constant))
