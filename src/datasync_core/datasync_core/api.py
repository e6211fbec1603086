"""Design from plain matrices, laid out as in the paper. The law is u = K (x - Pi v) + Gamma v."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from datasync_core.arrays import Array
from datasync_core.design import design_follower, model_based
from datasync_core.errors import InputError
from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.gains import Design, StateSpace
from datasync_core.model.samples import Episode, Samples
from datasync_core.model.values import PlacedError, weight
from datasync_core.protocol.control_law import dynamics


def design_from_data(
    X: ArrayLike,
    U: ArrayLike,
    W: ArrayLike | None = None,
    *,
    C: ArrayLike,
    S: ArrayLike,
    R: ArrayLike,
    D: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    options: DesignOptions | None = None,
    period: float = 1.0,
    input_limits: tuple[ArrayLike, ArrayLike] | None = None,
) -> Design:
    """Learn from one episode, a column for each step: X is n by T + 1, U m by T and W q by T.

    X holds whatever is measured. `x0` is the leader's initial state, by default all ones; its size
    sets the default pace and the remaining error.
    """
    x, u = _matrix("X", X).T, _matrix("U", U).T
    w = np.zeros((len(u), 0)) if W is None else _matrix("W", W).T
    if len(x) != len(u) + 1 or len(w) != len(u):
        raise InputError(
            f"U and W need a column for each step, and X one more; X has {len(x)}, U {len(u)}"
            + ("" if W is None else f" and W {len(w)}")
        )
    follower, samples = _follower(C, D, offset, options, input_limits), Samples((Episode(x, u, w),))
    return design_follower(samples, follower, _leader(S, R, x0), _period(period))


def design_from_model(
    A: ArrayLike,
    B: ArrayLike,
    E: ArrayLike | None = None,
    *,
    C: ArrayLike,
    S: ArrayLike,
    R: ArrayLike,
    D: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    options: DesignOptions | None = None,
    H: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    period: float = 1.0,
    input_limits: tuple[ArrayLike, ArrayLike] | None = None,
) -> Design:
    """The paper's model-based design, for the known plant x+ = A x + B u + E w.

    With `H` the plant measures H x only, and C acts on that.
    """
    return model_based(
        _matrix("A", A),
        _matrix("B", B),
        _follower(C, D, offset, options, input_limits),
        _leader(S, R, x0),
        None if E is None else _matrix("E", E),
        H=None if H is None else _matrix("H", H),
        period=_period(period),
    )


def state_space(design: Design, follower: Follower, leader: Leader) -> StateSpace:
    """(A, B, C, D) of the whole controller without saturation: c+ = A c + B z, u = C c + D z.

    z stacks the measured signals, w, v and the constant 1. For a plant that starts at zero, c
    starts at zero.
    """
    controller = design.controller
    if controller is None:
        raise InputError(f"follower {follower.name} was refused, so it has no controller")
    (m, n), memory = controller.K.shape, controller.memory
    p = len(follower.C) if memory is None else memory.Be.shape[1]
    for what, found, expected in (
        ("measured signals", n, follower.n),
        ("inputs", m, m if follower.D is None else follower.D.shape[1]),
        ("outputs", p, len(follower.C)),
        ("outputs", p, len(leader.R)),
        ("leader states", controller.Pi.shape[1], len(leader.S)),
    ):
        if found != expected:
            raise InputError(
                f"follower {follower.name}: the design is for {found} {what}, not {expected}"
            )
    return dynamics(follower, controller, leader)


def _follower(
    C: ArrayLike,
    D: ArrayLike | None,
    offset: ArrayLike | None,
    options: DesignOptions | None,
    limits: tuple[ArrayLike, ArrayLike] | None,
) -> Follower:
    output = _matrix("C", C)
    return Follower(
        "plant",
        output,
        np.zeros(len(output)) if offset is None else _matrix("offset", offset).ravel(),
        None if D is None else _matrix("D", D),
        input_limits=None if limits is None else _limits(limits),
        design=_options(options or DesignOptions()),
    )


def _limits(limits: tuple[ArrayLike, ArrayLike]) -> tuple[Array, Array]:
    try:
        lower, upper = np.broadcast_arrays(*(_matrix("input_limits", side) for side in limits))
    except (TypeError, ValueError):
        raise InputError("input_limits must be (lower, upper), of one size") from None
    if (lower >= upper).any():
        raise InputError("input_limits: each lower limit must be below its upper limit")
    return lower.flatten(), upper.flatten()


def _period(period: float) -> float:
    if not 0 < period < np.inf:
        raise InputError(f"period must be finite and above 0, but is {period}")
    return float(period)


def _options(options: DesignOptions) -> DesignOptions:
    if not 0 < options.confidence < 1:
        raise InputError(f"confidence must lie between 0 and 1, but is {options.confidence}")
    if options.settling_time is not None and not 0 < options.settling_time < np.inf:
        raise InputError("settling_time must be finite and above 0")
    for name in ("noise_bound", "input_delay", "delay_margin"):
        if not 0 <= (getattr(options, name) or 0) < np.inf:
            raise InputError(f"{name} must be finite and not negative")
    Q, R = options.state_weight, options.input_weight
    return replace(
        options,
        state_weight=None if Q is None else _weight("state_weight", Q, definite=False),
        input_weight=None if R is None else _weight("input_weight", R, definite=True),
    )


def _weight(name: str, value: ArrayLike, *, definite: bool) -> Array:
    try:
        return weight(_matrix(name, value), None, "a square", definite=definite)
    except PlacedError as error:
        raise InputError(f"{name}: {error}") from error


def _leader(S: ArrayLike, R: ArrayLike, x0: ArrayLike | None) -> Leader:
    dynamics = _matrix("S", S)
    start = np.ones(len(dynamics)) if x0 is None else _matrix("x0", x0).ravel()
    return Leader(dynamics, _matrix("R", R), start)


def _matrix(name: str, value: ArrayLike) -> Array:
    try:
        matrix = np.atleast_2d(np.array(value, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2 or not matrix.size or not np.isfinite(matrix).all():
        raise InputError(f"{name} must be a matrix of finite numbers")
    return matrix
