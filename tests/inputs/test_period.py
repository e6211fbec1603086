"""Advice about the period must work when it is followed."""

import re
from dataclasses import replace

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.learning import learn_fleet
from datasync_core.logs.load import load_samples, with_period_advice
from datasync_core.model.gains import Design
from support.small_fleets import fleet_of


def logged(path, interval, rows=400):
    """A follower whose log is of dx/dt = u - x, with a little noise."""
    rng = np.random.default_rng(0)
    u, x = np.repeat(rng.normal(size=rows), 4)[:rows], np.zeros(rows)
    for k in range(1, rows):
        x[k] = u[k - 1] + np.exp(-interval) * (x[k - 1] - u[k - 1])
    table = np.column_stack([interval * np.arange(rows), x + rng.normal(0, 1e-4, rows), u])
    np.savetxt(path, table)
    return {"C": [[1]], "data": {"path": str(path), "time": 1, "states": 2, "inputs": 3}}


def followed(advice, followers, **keys):
    for name, value in re.findall(r"`([\w.]+): ([\d.]+)`", advice):
        section, _, key = name.rpartition(".")
        (keys.setdefault(section, {}) if section else keys)[key] = float(value)
    return fleet_of(followers, **keys)


def test_the_named_period_and_timeouts_work_for_the_whole_fleet(tmp_path):
    followers = {"a": logged(tmp_path / "a.dat", 0.2), "b": logged(tmp_path / "b.dat", 0.6)}
    keys = {"safety": {"timeout": 0.1}, "network": {"timeout": 0.5}}
    with pytest.raises(InputError, match=r"follower a: .*`period: 0\.6`") as caught:
        learn_fleet(fleet_of(followers, **keys))
    fleet = followed(caught.value.cause, followers, **keys)
    assert fleet.safety.timeout == pytest.approx(1.8)
    assert all(design.controller for design in learn_fleet(fleet).followers.values())


def test_no_verdict_is_promised_for_data_that_give_none(tmp_path):
    with pytest.raises(InputError, match=r"`period: 0\.2`.* to read them; learning needs more"):
        learn_fleet(fleet_of({"a": logged(tmp_path / "a.dat", 0.2, rows=2)}))


def test_a_refusal_names_the_first_longer_period_that_is_accepted(tmp_path):
    fleet = fleet_of({"a": logged(tmp_path / "a.dat", 0.1)})
    follower, refusal = fleet.followers["a"], Design("refused", "Too noisy.")
    samples = load_samples(follower, fleet.period)

    def learn(trial, _, data):
        assert data.count == pytest.approx(40 / trial.period, abs=1)
        return replace(refusal, verdict="estimated") if trial.period > 0.15 else refusal

    (advice,) = with_period_advice(refusal, fleet, follower, samples, learn).advice
    assert "`period: 0.2` and `safety.timeout: 0.6`" in advice
    assert with_period_advice(refusal, fleet, follower, samples, lambda *_: refusal) is refusal
