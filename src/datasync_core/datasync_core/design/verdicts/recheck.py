"""Checking stored gains again, with numpy alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from datasync_core.design.control.task import make_task, rescale
from datasync_core.design.identify.models import CIRCLE, Model, Nominal, Sensor
from datasync_core.design.identify.preparation import prepare
from datasync_core.design.identify.transitions import Scales, Transitions, tabulate
from datasync_core.design.verdicts.acceptance import loop_radius, relative_error
from datasync_core.design.verdicts.certified import (
    STORED_MATRICES,
    checksum,
    close_loop,
    gather,
    holds,
    smallest_bound,
)
from datasync_core.design.verdicts.robustness import RobustnessTest, loop_response
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Controller, Design
from datasync_core.model.samples import Samples


def recheck_general(
    design: Design, follower: Follower, leader: Leader, samples: Samples | None
) -> list[str]:
    """What is wrong with a stored design; nothing if its verdict stands.

    A certificate is checked against the plants stored with it and, given samples, against the
    plants that those allow. Other verdicts are checked on their stored fit, and `exact` on the
    samples too.
    """
    controller, details = design.controller, design.details
    assert controller is not None
    if samples is not None and not samples.count:
        return ["there are no samples to check the gains against"]
    if design.verdict == "certified":
        table = None if samples is None else tabulate(samples)
        if table is not None and details.get("found", {}).get("same_row"):
            table = table.with_next_input()
        return _certificate(details["certificate"], controller, follower, leader, table)
    problems = _stored_fit(details, controller, follower, leader)
    if follower.design.noise_bound is not None:
        problems.append(f"a noise bound needs a certificate, not {design.verdict} gains")
    if not {"model", "fit"} & set(details) and (samples is None or design.verdict != "exact"):
        problems.append("no fit is stored, so these gains can be checked only with `data`")
    if design.verdict == "exact" and samples is not None:
        problems += _theorem(samples, details, controller, follower, leader)
    return problems


def _certificate(
    record: Mapping[str, Any],
    controller: Controller,
    follower: Follower,
    leader: Leader,
    table: Transitions | None,
) -> list[str]:
    P, theta, noise, spread, unseen, *sizes = (np.array(record[k], float) for k in STORED_MATRICES)
    scales, bound, lags = Scales(*sizes), float(record["noise_bound"]), _lags(record["lags"])
    plants = Model(theta, lags, noise, spread, unseen.reshape(-1, theta.shape[1]), spare=0)
    task = make_task(follower, leader, scales)
    scaled = rescale(controller, scales.inverse())

    problems = []
    if not holds(plants, close_loop(plants, task, scaled), P):
        problems.append("the certificate does not prove that these gains are stable")
    if record["checksum"] != checksum(controller, record):
        problems.append("the gains or their certificate were changed after they were certified")
    asked = follower.design.noise_bound
    if asked is not None and asked > bound:
        problems.append(f"the certificate covers a noise bound of {bound:g}, not {asked:g}")
    if table is not None:
        affine = len(scales.w) > table.w.shape[1]
        evidence = gather(table.with_constant(affine).scaled(scales), lags, scales)
        allowed = evidence.plants(bound)
        if allowed is None or smallest_bound(evidence, bound) > bound:
            problems.append(f"the data contradict the certificate's noise bound of {bound:g}")
        elif not holds(allowed, close_loop(allowed, task, scaled), P):
            problems.append("the certificate does not cover every plant that the data allow")
    return problems


def _stored_fit(
    details: Mapping[str, Any], controller: Controller, follower: Follower, leader: Leader
) -> list[str]:
    fit = details.get("model", details.get("corrected_fit", details.get("fit")))
    if fit is None:
        return []
    m, n = controller.K.shape
    theta = np.hstack([fit["A"], *fit.get("B_by_lag", [fit["B"]])])
    nothing = np.zeros((0, theta.shape[1]))
    model = Model(theta, _lags(fit["lags"]), np.zeros((len(theta), 0)), nothing, nothing, spare=0)
    sensor = Sensor(np.array(fit["H"], float), np.zeros(n)) if "H" in fit else None
    task = make_task(follower, leader, Scales(np.ones(n), np.ones(m), np.ones(0)))
    radius = loop_radius(Nominal(model, sensor), task, controller)
    return [] if radius < 1 else [f"the gains leave the fitted plant unstable ({radius:.4g})"]


def _theorem(
    samples: Samples,
    details: Mapping[str, Any],
    controller: Controller,
    follower: Follower,
    leader: Leader,
) -> list[str]:
    delay = min(_lags(details.get("lags", (0,))))
    options = replace(follower.design, input_delay=delay, noise_bound=None)
    recording = prepare(tabulate(samples), options)
    plant = recording.exact
    if plant is None:
        return ["the verdict is exact, but no linear plant explains the data"]
    scales = recording.scales.with_constant(plant.affine)
    task, scaled = make_task(follower, leader, scales), rescale(controller, scales.inverse())
    test, system = RobustnessTest(plant.arx), scaled.feedback(task.C, task.D)
    unstable = ["the gains do not stabilise every plant that explains the data"]
    if np.abs(test.poles(system)).max() >= 1:
        return unstable
    if plant.nominal.model.unseen.size:  # the loop must stay where the data have been
        pairs = loop_response(plant.arx.equation(CIRCLE), system, CIRCLE, np.eye(plant.arx.n))
        unseen = plant.arx.along(plant.nominal.model.unseen, CIRCLE) @ pairs
        if np.abs(unseen).max() > 1e-8 * np.abs(pairs).max():
            return unstable
    if relative_error(plant.arx, task, scaled, 0.0) > 1e-5:
        return ["Pi and Gamma do not solve the regulator equations for the data"]
    return []


def _lags(values: Any) -> tuple[int, ...]:
    lags = tuple(int(value) for value in values)
    if not 0 <= min(lags) <= max(lags) <= 1000:
        raise ValueError("lags out of range")
    return lags
