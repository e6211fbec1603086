"""Checking stored gains again, with numpy alone."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.loop import close_loop
from datasync_core.design.control.task import check_samples, make_task, rescale
from datasync_core.design.identify.model import Model
from datasync_core.design.identify.noise_free import exact_fit
from datasync_core.design.identify.table import Scales, choose_scales, tabulate
from datasync_core.design.linalg import norm, spectral_radius
from datasync_core.design.verdicts.certificate import gather, holds, smallest_bound
from datasync_core.design.verdicts.tracking import relative_error
from datasync_core.gains import Controller, Design
from datasync_core.samples import Samples
from datasync_core.spec import Follower, Leader

_MATRICES = ("P", "theta", "noise", "spread", "unseen", "x_scale", "u_scale", "w_scale")


def certificate_record(
    controller: Controller, plants: Model, scales: Scales, bound: float, P: Array
) -> dict[str, Any]:
    """The certificate as plain JSON. Its matrices are in scaled units."""
    values = (P, plants.theta, plants.noise, plants.spread, plants.unseen)
    matrices = zip(_MATRICES, (*values, scales.x, scales.u, scales.w), strict=True)
    record = {"noise_bound": bound, "lags": list(plants.lags)}
    record |= {key: matrix.tolist() for key, matrix in matrices}
    return record | {"checksum": _checksum(controller, record)}


def recheck(
    design: Design, follower: Follower, leader: Leader, samples: Samples | None = None
) -> list[str]:
    """What is wrong with a stored design; nothing if its verdict stands.

    A certificate is checked against the plants stored with it and, given samples, against the
    plants that those allow. Other verdicts are checked on their stored fit, and `exact` on the
    samples too. A refusal claims nothing, so it has no problems.
    """
    controller = design.controller
    if controller is None:
        return []
    if samples is not None:
        follower = check_samples(samples, follower, leader)
        if not samples.count:
            return ["there are no samples to check the gains against"]
    try:
        with np.errstate(all="ignore"):
            if design.verdict == "certified":
                record = design.details["certificate"]
                return _certificate(record, controller, follower, leader, samples)
            problems = _stored_fit(design.details, controller, follower, leader)
            if follower.design.noise_bound is not None:
                problems.append(f"a noise bound needs a certificate, not {design.verdict} gains")
            if "fit" not in design.details and (samples is None or design.verdict != "exact"):
                problems.append("no fit is stored, so these gains can be checked only with `data`")
            if design.verdict == "exact" and samples is not None:
                lags = tuple(design.details.get("lags", (0,)))
                problems += _theorem(samples, lags, controller, follower, leader)
            return problems
    except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
        what = "certificate" if design.verdict == "certified" else "stored fit"
        return [f"the {what} is missing, malformed or made for other signals"]


def _certificate(
    record: Mapping[str, Any],
    controller: Controller,
    follower: Follower,
    leader: Leader,
    samples: Samples | None,
) -> list[str]:
    P, theta, noise, spread, unseen, *sizes = (np.array(record[k], float) for k in _MATRICES)
    scales, bound, lags = Scales(*sizes), float(record["noise_bound"]), _lags(record["lags"])
    plants = Model(theta, lags, noise, spread, unseen.reshape(-1, theta.shape[1]), spare=0)
    task = make_task(follower, leader, scales)
    scaled = rescale(controller, scales.inverse())

    problems = []
    if not holds(plants, close_loop(plants, task, scaled), P):
        problems.append("the certificate does not prove that these gains are stable")
    if record["checksum"] != _checksum(controller, record):
        problems.append("the gains or their certificate were changed after they were certified")
    asked = follower.design.noise_bound
    if asked is not None and asked > bound:
        problems.append(f"the certificate covers a noise bound of {bound:g}, not {asked:g}")
    if samples is not None:
        evidence = gather(tabulate(samples, follower.design.affine).scaled(scales), lags, scales)
        allowed = evidence.plants(bound)
        if allowed is None or smallest_bound(evidence, bound) > bound:
            problems.append(f"the data contradict the certificate's noise bound of {bound:g}")
        elif not holds(allowed, close_loop(allowed, task, scaled), P):
            problems.append("the certificate does not cover every plant that the data allow")
    return problems


def _stored_fit(
    details: Mapping[str, Any], controller: Controller, follower: Follower, leader: Leader
) -> list[str]:
    fit = details.get("corrected_fit", details.get("fit"))
    if fit is None:
        return []
    m, n = controller.K.shape
    theta = np.hstack([fit["A"], *fit.get("B_by_lag", [fit["B"]])])
    nothing = np.zeros((0, theta.shape[1]))
    model = Model(theta, _lags(fit["lags"]), np.zeros((n, n)), nothing, nothing, spare=0)
    task = make_task(follower, leader, Scales(np.ones(n), np.ones(m), np.ones(0)))
    radius = spectral_radius(close_loop(model, task, controller).A)
    return [] if radius < 1 else [f"the gains leave the fitted plant unstable ({radius:.4g})"]


def _theorem(
    samples: Samples,
    lags: tuple[int, ...],
    controller: Controller,
    follower: Follower,
    leader: Leader,
) -> list[str]:
    table = tabulate(samples, follower.design.affine)
    scales = choose_scales(table)
    fit = exact_fit(table.scaled(scales), _lags(lags))
    if fit is None:
        return ["the verdict is exact, but no linear plant explains the data"]
    task = make_task(follower, leader, scales)
    scaled = rescale(controller, scales.inverse())
    loop = close_loop(fit.model, task, scaled)
    if norm(fit.model.unseen @ loop.H) > 1e-8 * norm(loop.H) or spectral_radius(loop.A) >= 1:
        return ["the gains do not stabilise every plant that explains the data"]
    feedforward_only = scaled.memory is None or not scaled.memory.Be.any()
    if feedforward_only and relative_error(fit.model, task, scaled, 0.0) > 1e-5:
        return ["Pi and Gamma do not solve the regulator equations for the data"]
    return []


def _lags(values: Any) -> tuple[int, ...]:
    lags = tuple(int(value) for value in values)
    if not 0 <= min(lags) <= max(lags) <= 1000:
        raise ValueError("lags out of range")
    return lags


def _checksum(controller: Controller, record: Mapping[str, Any]) -> str:
    """Shows edits that the inequality cannot, such as to Pi. It is no signature."""
    parts = [*vars(replace(controller, memory=None)).values()][:-1]
    parts += [] if controller.memory is None else controller.memory.matrices().values()
    parts += [record[key] for key in ("noise_bound", "lags", *_MATRICES)]
    numbers = np.concatenate([np.ravel(part) for part in parts]) + 0.0  # -0.0 becomes 0.0
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
