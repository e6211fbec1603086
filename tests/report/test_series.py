"""Thinning keeps what matters, checked against plain loops."""

import numpy as np
import pytest

from datasync_core.results.report import wording
from datasync_core.results.report.chart import BINS, Band, axis_limits, decimate


@pytest.mark.parametrize("steps", [1, 2 * BINS, 2 * BINS + 1, 1000, 12_345])
def test_thinning_keeps_real_samples_in_order_and_every_lone_spike(steps):
    random = np.random.default_rng(steps)
    t, values = np.arange(steps, dtype=float), random.uniform(-1, 1, steps)
    spikes = np.arange(steps - 1, -1, -101)
    values[spikes] = random.choice([-9, 9], len(spikes))
    kept_t, kept = decimate(t, values)
    assert len(kept) <= 2 * BINS + 2
    assert (np.diff(kept_t) > 0).all()
    assert (kept == values[kept_t.astype(int)]).all()
    assert set(kept_t) >= {0, *spikes}


def test_thinning_keeps_a_gap_but_no_single_missing_step_hides_its_neighbours():
    t, values = np.arange(9000.0), np.ones(9000)
    values[::7] = values[3000:4000] = np.nan
    kept_t, kept = decimate(t, values)
    inner = (kept_t > 0) & (kept_t < t[-1])
    gap = kept_t[np.isnan(kept) & inner]
    assert len(gap) and gap.min() >= 3000 and gap.max() < 4000


def test_a_band_spans_its_members_and_ignores_what_is_missing():
    signals = np.random.default_rng(0).normal(size=(7, 3 * BINS))
    signals[2:5, 100:] = np.nan
    band = Band(3 * BINS)
    for values in signals:
        band.add(values)
    middles, low, high = band.outline(np.arange(3.0 * BINS))
    assert (middles == np.arange(1, 3 * BINS, 3)).all()
    by_stretch = signals.reshape(7, BINS, 3)
    assert (low == np.nanmin(by_stretch, axis=(0, 2))).all()
    assert (high == np.nanmax(by_stretch, axis=(0, 2))).all()


@pytest.mark.parametrize(
    "values", [[], [np.nan], [0], [5, 5], [1, 1 + 1e-15], [1e-320], [-np.inf, np.inf], [1.7e308]]
)
def test_axis_limits_are_always_finite_and_apart(values):
    low, high = axis_limits([np.array(values, dtype=float)])
    assert np.isfinite(high - low)
    assert high - low > 1e-6 * max(abs(low), abs(high))


def test_rounding_never_claims_all_or_nothing():
    shares = [0, 1e-4, 0.5, 0.9999, 1]
    assert [wording.percent(s) for s in shares] == ["0 %", "<1 %", "50 %", ">99 %", "100 %"]
