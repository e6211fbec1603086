"""The model-based design of the paper's Proposition 1."""

from __future__ import annotations

import numpy as np

from datasync_core.arrays import Array
from datasync_core.design.control.search import select
from datasync_core.design.control.synthesis import Synthesis
from datasync_core.design.control.task import check_sizes, make_task
from datasync_core.design.identify.models import Model, Nominal, Sensor
from datasync_core.design.identify.transitions import Scales
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import accept, no_internal_model
from datasync_core.errors import InputError
from datasync_core.model.fleet import Follower, Leader
from datasync_core.model.gains import Design

_REASONS = {
    "stabilisation": "(A, B) is not stabilisable.",
    "regulation": "The regulator equations A Pi + B Gamma = Pi S and C Pi + D Gamma = R have no "
    "solution for this leader and offset.",
    "internal_model": "The plant cannot be stabilised together with an internal model.",
}


def model_based(
    A: Array,
    B: Array,
    follower: Follower,
    leader: Leader,
    E: Array | None = None,
    *,
    H: Array | None = None,
    period: float = 1.0,
) -> Design:
    """Design for the known plant x+ = A x + B u + E w, which measures H x or else all of x.

    The verdict is `exact` or `refused`.
    """
    n, m = B.shape
    E = np.zeros((n, 0)) if E is None else E
    if A.shape != (n, n) or len(E) != n:
        raise InputError(f"A, B and E have shapes {A.shape}, {B.shape} and {E.shape}")
    if H is not None and H.shape[1] != n:
        raise InputError(f"H has {H.shape[1]} columns, but the plant has {n} states")
    sensor = None if H is None else Sensor(H, np.zeros(len(H)))
    measured = n if H is None else len(H)
    if follower.design.affine:
        raise InputError("`affine` needs data; give a known drift as a column of E")
    follower = follower.sized(m, E.shape[1])
    check_sizes(follower, leader, measured, m, E.shape[1])
    scales = Scales(np.ones(measured), np.ones(m), np.ones(E.shape[1]))
    task = make_task(follower, leader, scales, period=period)
    theta = np.hstack([A, B, E])
    nothing = np.zeros((0, theta.shape[1]))
    lags = (follower.design.input_delay or 0,)
    model = Model(theta, lags, np.zeros((n, n)), nothing, nothing, spare=0)
    try:
        with np.errstate(all="ignore"):
            synthesis = Synthesis(model, task, sensor)
            candidate = select(synthesis, bool(follower.design.internal_model), lambda _: True)
        if candidate is None:
            raise no_internal_model()
    except RefusalError as refusal:
        if refusal.details["cause"] in _REASONS:  # its own words speak of data
            return Design("refused", _REASONS[refusal.details["cause"]], details=refusal.details)
        return Design("refused", refusal.reason, details=refusal.details)
    reason = "The given plant is stabilised and follows the leader, while no input saturates."
    details = {"model": Nominal(model, sensor).describe(scales, False)}
    if sensor is None:
        details["fit"] = model.describe(scales, False)
    return accept("exact", reason, synthesis, candidate, details)
