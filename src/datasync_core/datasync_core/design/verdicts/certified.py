"""The verdict `certified`: a proof that one loop is stable for every plant within the noise bound.

If |d| <= e for each of T residuals d = x+ - theta z, then D D' <= T e^2 I. Centred on the
least-squares fit and whitened, these plants are theta + noise Delta spread with |Delta| <= 1,
where noise noise' = T e^2 I - (the fit's summed squared residuals). By the matrix S-lemma, they all
share the Lyapunov function s' P^-1 s if

    [A; spread H] P [A; spread H]'  <  diag(P - J noise noise' J', I).
"""

from __future__ import annotations

import hashlib
import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.linalg import LinAlgError

from datasync_core.arrays import Array
from datasync_core.design.control.margins import resolvent
from datasync_core.design.control.search import Candidate, select, two_digits
from datasync_core.design.control.synthesis import CachedIterator, Synthesis
from datasync_core.design.control.task import Task
from datasync_core.design.identify.model_selection import NoisyModels
from datasync_core.design.identify.models import CIRCLE, Arx, Model, least_squares
from datasync_core.design.identify.transitions import Lags, Scales, Transitions, sample_weights
from datasync_core.design.linalg import norm, riccati, spectral_radius, square_root
from datasync_core.design.refusal import RefusalError
from datasync_core.design.verdicts.acceptance import (
    accept,
    no_internal_model,
    remaining_error,
    require_tracking,
)
from datasync_core.model.gains import Controller, Design

_ROUNDING = 1e-14  # relative error that floating point may leave in the residuals

MAX_STATES = 24  # with the queue of a delay; the solver's time grows with the sixth power
_MAX_CONTRACTION = 0.9995  # the most tolerant loop would otherwise be one that never settles

STORED_MATRICES = ("P", "theta", "noise", "spread", "unseen", "x_scale", "u_scale", "w_scale")


@dataclass(frozen=True, eq=False)
class Loop:
    """s+ = A s + J d, where d is added to the plant's next state.

    The state s is (x, past inputs, memory). The model's regressor, with w = 0, is z = H s.
    """

    A: Array
    J: Array
    H: Array


def close_loop(model: Model, task: Task, controller: Controller) -> Loop:
    """Return the loop. Stored certificates depend on the order of its states."""
    A, B, C, D = controller.feedback(task.C, task.D)
    n, m = len(model.theta), task.m
    sizes = [n, m * max(model.lags), len(A)]
    x, queue, c = np.vsplit(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    inputs = np.vstack([D @ x + C @ c, queue])
    z = np.vstack([x, *(inputs[m * lag : m * (lag + 1)] for lag in model.lags)])
    z = np.pad(z, ((0, model.theta.shape[1] - len(z)), (0, 0)))
    return Loop(np.vstack([model.theta @ z, inputs[:-m], A @ c + B @ x]), x.T, z)


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a certificate needs of the samples. Its size does not depend on their number."""

    fit: Model  # its `noise` is a root of the summed squared residuals
    energy: Array  # the most that D D' can be for e = 1
    rounding: float  # what floating point may add to the root of D D'
    worst: tuple[Array, Array]  # z and x+ of the samples that the fit misses most
    scales: Scales

    def plants(self, bound: float) -> Model | None:
        """Return the set of plants within the bound, or None if it is empty."""
        allowed = (bound * np.sqrt(np.diag(self.energy)) + self.rounding) ** 2
        if np.linalg.norm(self.fit.noise / np.sqrt(allowed)[:, None], 2) > 1:
            return None
        room = np.diag(allowed) - self.fit.noise @ self.fit.noise.T
        return replace(self.fit, noise=square_root(room))


def gather(table: Transitions, lags: Lags, scales: Scales) -> Evidence:
    """Reduce the samples to the evidence that a certificate needs."""
    rows = table.rows(max(lags))
    Z, Y = table.regressors(rows, lags), table.x_next[rows]
    # The inequality holds for any weights. These keep grown samples from swamping the others.
    weights = sample_weights(Z, Y, 1e4)
    Zw, Yw = Z * weights, Y * weights
    fit = least_squares(Zw, Yw, lags)
    rounding = _ROUNDING * (norm(Yw) + norm(Zw) * float(np.abs(fit.theta).max()))
    misses = np.linalg.norm((Yw - Zw @ fit.theta.T) * scales.x, axis=1) * (weights[:, 0] == 1)
    worst = np.argsort(-misses, kind="stable")[: min(400, np.count_nonzero(misses))]
    energy = np.diag(norm(weights) ** 2 / scales.x**2)
    return Evidence(fit, energy, rounding, (Z[worst], Y[worst]), scales)


def smallest_bound(evidence: Evidence, enough: float) -> float:
    """Return a noise bound below which no plant explains the samples.

    The search ends early once it is clear on which side of `enough` that lies.

    For any weights, the least weighted mean of |d|^2 is at most the least largest |d|^2. Lawson's
    reweighting raises the former towards the latter.
    """
    unit = evidence.scales.x
    summed = evidence.fit.noise / np.sqrt(np.diag(evidence.energy))[:, None]
    lower = norm(summed)
    Z, Y = evidence.worst
    weights = np.full((len(Z), 1), 1 / max(len(Z), 1))
    for _ in range(150 if len(Z) else 0):
        root = np.sqrt(weights)
        theta = np.linalg.lstsq(Z * root, Y * root, rcond=None)[0]
        misses = np.linalg.norm((Y - Z @ theta) * unit, axis=1, keepdims=True)
        lower = max(lower, norm(root * misses))
        if misses.max() <= max(enough, 1.01 * lower):
            break
        weights = weights * misses / np.sum(weights * misses)
    return max(0.0, lower - evidence.rounding * float(unit.max()))


def contraction(plants: Model, loop: Loop, P: Array) -> float:
    """Return the largest eigenvalue of the scaled inequality, which holds if that is below 1."""
    if norm(plants.unseen @ loop.H) > 1e-8 * max(1.0, norm(loop.H)):
        return np.inf  # the loop goes where the data have never been
    try:
        root = np.linalg.cholesky(P)
        inverse = np.linalg.inv(root)
        noise = inverse @ loop.J @ plants.noise
        room = np.linalg.cholesky(np.eye(len(P)) - noise @ noise.T)
        step = np.linalg.solve(room, inverse @ loop.A @ root)
        stacked = np.vstack([step, plants.spread @ loop.H @ root])
        return float(np.linalg.eigvalsh(stacked.T @ stacked)[-1])
    except LinAlgError:
        return np.inf


def holds(plants: Model, loop: Loop, P: Array) -> bool:
    return bool((P == P.T).all()) and contraction(plants, loop, P) < 1 - 1e-9


def find_proof(plants: Model, loop: Loop) -> Array | None:
    """P, from the Riccati equation that the inequality becomes for a fixed controller."""
    if spectral_radius(loop.A) >= 1 - 1e-9:
        return None
    response = resolvent(loop.A, loop.J @ plants.noise, CIRCLE)
    H = plants.spread @ loop.H
    if np.linalg.svd(H @ response, compute_uv=False).max() >= 1:
        return None  # the small-gain theorem rules out every P
    try:
        # In coordinates where the loop contracts, a multiple of I is an even margin.
        identity = np.eye(len(loop.A))
        root = np.linalg.cholesky(riccati(loop.A.T, 0 * identity, identity))
        inverse = np.linalg.inv(root)
        A, H, noise = inverse @ loop.A @ root, H @ root, inverse @ loop.J @ plants.noise
    except LinAlgError:
        return None
    for slack in 10.0 ** -np.arange(1, 10):
        try:
            Q = noise @ noise.T + slack / norm(H) ** 2 * identity
            P = root @ riccati(A.T, -1.001 * H.T @ H, Q) @ root.T
        except LinAlgError:
            continue
        P = (P + P.T) / 2
        if holds(plants, loop, P):
            return np.asarray(P)
    return None


class SolverError(Exception):
    """The solver gave no answer, which says nothing about the data."""


def most_tolerant_inverse(synthesis: Synthesis, evidence: Evidence) -> Array:
    """G = G0 + N Z for nearly the largest bound. It is a proposal: a proof is sought separately."""
    import cvxpy as cp

    data, N = synthesis.data, synthesis.inverses.N
    # Centring on a stabilising gain, in coordinates where it contracts, keeps all blocks near 1.
    G0 = list(synthesis.gains)[-1]
    size, n = len(data.X), len(evidence.energy)
    J = np.eye(size, n)
    energy = J @ evidence.energy @ J.T
    seed = energy / norm(energy) + 1e-6 * np.eye(size)
    root = np.linalg.cholesky(riccati((data.X_next @ G0).T, np.zeros((size, size)), seed))
    inverse = np.linalg.inv(root)
    spread = data.uncertainty / norm(synthesis.model.noise)
    unit = np.linalg.norm(spread @ G0 @ root, 2)
    energy = inverse @ energy @ inverse.T
    residual = unit * inverse @ J @ evidence.fit.noise
    N = N / np.linalg.norm(np.vstack([inverse @ data.X_next @ N, spread @ N / unit]), axis=0)

    P = cp.Variable((size, size), symmetric=True)
    level, slack = cp.Variable(), cp.Variable()
    Z = cp.Variable((N.shape[1], size))
    GP = G0 @ root @ P + N @ Z
    step, seen = inverse @ data.X_next @ GP, spread / unit @ GP
    room = level * energy / norm(energy) - residual @ residual.T
    zero = np.zeros((size, len(spread)))
    block = cp.bmat(
        [
            [_MAX_CONTRACTION * P - room, zero, step],
            [zero.T, np.eye(len(spread)), seen],
            [step.T, seen.T, P],
        ]
    )
    block = (block + block.T) / 2

    def solve(problem: cp.Problem) -> None:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an inaccurate answer is still worth checking
                problem.solve(solver=cp.CLARABEL, max_threads=1)
        except cp.SolverError as error:
            raise SolverError(str(error)) from error
        if P.value is None:
            raise SolverError(f"status {problem.status}")

    solve(cp.Problem(cp.Maximize(level), [block >> 0]))
    # At the optimum P may be singular and the gain unbounded, so step back into the interior.
    best = float(np.asarray(level.value))
    inside = [block >> slack * np.eye(block.shape[0]), level == best - 0.02 * abs(best)]
    solve(cp.Problem(cp.Maximize(slack), inside))
    gain = np.asarray(Z.value) @ np.linalg.pinv(np.asarray(P.value))
    return np.asarray(G0 + N @ gain @ inverse)


def design_certified(models: NoisyModels, task: Task, bound: float) -> Design:
    models.require_whole_state()
    fitted = models.simplest
    table = fitted.recording.table.with_constant(fitted.affine)
    design = certify(gather(table, fitted.nominal.model.lags, task.scales), task, bound)
    return replace(design, reason=design.reason + fitted.describe_findings())


def certify(evidence: Evidence, task: Task, bound: float) -> Design:
    """Design and prove a controller from the evidence, at a cost independent of the samples."""
    plants = evidence.plants(bound)
    smallest = smallest_bound(evidence, bound)
    if plants is None or smallest > bound:
        raise RefusalError(
            "bound_contradicted",
            f"The data contradict the noise bound {bound:g}: every linear plant misses some sample "
            f"by at least {two_digits(smallest, math.floor):g}.",
            "Raise `noise_bound`, or remove it for an estimate. Sensor noise of size s counts as "
            "up to (1 + |A|) s.",
            smallest_bound=smallest,
        )
    search = _CertifiedSearch(evidence, task)
    candidate = search.choose(plants)
    if candidate is None:
        if task.options.settling_time or task.options.delay_margin:
            # Nothing at all is proved, so a time that was asked for is not the cause.
            options = replace(task.options, settling_time=None, delay_margin=None)
            search = _CertifiedSearch(evidence, replace(task, options=options))
        raise search.refusal(bound)
    search.require_tracking(candidate)

    reason = (
        f"The loop is stable for every linear plant that misses no sample by more than {bound:g}, "
        "while no input saturates."
    )
    error = 0.0 if candidate.internal_model == "full" else None
    if candidate.internal_model == "none":
        error = remaining_error(_arx(plants, task), task, candidate.controller, 1.0)
        reason += (
            " There is no internal model, and the output error may grow with the leader."
            if error is None
            else " There is no internal model: without noise or disturbances, an output error of "
            f"at most {1.05 * error:.2g} remains."
        )
    details = {"noise_bound": bound, "remaining_error": error}
    design = accept("certified", reason, search.synthesis, candidate, details)
    P = find_proof(plants, close_loop(plants, task, candidate.controller))
    assert P is not None and design.controller is not None
    record = certificate_record(design.controller, plants, task.scales, bound, P)
    return replace(design, details={**design.details, "certificate": record})


class _CertifiedSearch:
    """Searches one set of controllers for every bound, so that smaller bounds pass too."""

    def __init__(self, evidence: Evidence, task: Task) -> None:
        fit = evidence.fit
        noise = np.hstack([fit.noise, evidence.rounding * np.eye(len(fit.noise))])
        self.evidence, self.task = evidence, task
        self.synthesis = Synthesis(replace(fit, noise=noise / math.sqrt(max(fit.spare, 1))), task)
        self.failure = ""
        self.robust = CachedIterator(self._robust())

    def _robust(self) -> Iterator[Array]:
        if self.synthesis.inverses.N.size and len(self.synthesis.data.X) <= MAX_STATES:
            try:
                yield most_tolerant_inverse(self.synthesis, self.evidence)
            except (SolverError, np.linalg.LinAlgError) as error:
                self.failure = str(error)

    def first(self, plants: Model, internal_model: bool) -> Candidate | None:
        """Return the first proved controller. Riccati gains go before the solver's slower one."""

        def proven(controller: Controller) -> bool:
            return find_proof(plants, close_loop(plants, self.task, controller)) is not None

        found = select(self.synthesis, internal_model, proven)
        return found or select(self.synthesis, internal_model, proven, self.robust)

    def choose(self, plants: Model) -> Candidate | None:
        """Return a controller with an internal model or, if none was demanded, without one."""
        wanted = self.task.options.internal_model
        candidate = self.first(plants, wanted is not False)
        return candidate or (self.first(plants, False) if wanted is None else None)

    def require_tracking(self, candidate: Candidate) -> None:
        require_tracking(_arx(self.synthesis.model, self.task), self.task, candidate)

    def largest(self, bound: float, smallest: float) -> float | None:
        """The largest bound of two digits that passes, or None if the data rule out all such."""

        def passes(trial: float) -> bool:
            plants = self.evidence.plants(trial)
            required = bool(self.task.options.internal_model)
            return plants is not None and self.first(plants, required) is not None

        low, high = max(1.001 * smallest, 1e-12 * bound), bound
        if low >= high or not passes(low):
            return None
        while high > 1.01 * low:
            middle = math.sqrt(low * high)
            low, high = (middle, high) if passes(middle) else (low, middle)
        tidy = two_digits(low, math.floor)
        return tidy if tidy > smallest and passes(tidy) else low

    def refusal(self, bound: float) -> RefusalError:
        largest = self.largest(bound, smallest_bound(self.evidence, 0.0))
        more = "Larger inputs raise that limit; more samples of the same size hardly do."
        if self.failure:
            return RefusalError(
                "solver",
                f"The solver failed ({self.failure}), so it is not known whether the noise bound "
                f"{bound:g} can be certified."
                + ("" if largest is None else f" A bound of {largest} passes without it."),
                "Remove `noise_bound` for an estimate, or record with larger inputs.",
                largest_bound=largest,
            )
        if largest is not None:
            plants = self.evidence.plants(largest)
            assert plants is not None
            candidate = self.choose(plants)
            assert candidate is not None
            self.require_tracking(candidate)  # or else that bound would not pass
            lost = candidate.internal_model == "none" and self.task.options.internal_model is None
            return RefusalError(
                "bound_too_large",
                f"The noise bound {bound:g} is too large for these data; {largest} would pass"
                + (", though without an internal model." if lost else "."),
                f"Lower `noise_bound` only if the noise really is that small. {more}",
                largest_bound=largest,
            )
        plants = self.evidence.plants(bound)
        if self.task.options.internal_model and plants and self.first(plants, False):
            return no_internal_model()
        return RefusalError(
            "bound_too_large",
            f"The noise bound {bound:g} is too large for these data, and so is every bound that "
            "they do not contradict: they are too weakly excited for their noise.",
            "Record with larger inputs, or remove `noise_bound` for an estimate.",
            largest_bound=None,
        )


def _arx(model: Model, task: Task) -> Arx:
    return Arx.of(model, task.m, bool(task.options.affine))


def certificate_record(
    controller: Controller, plants: Model, scales: Scales, bound: float, P: Array
) -> dict[str, Any]:
    """The certificate as plain JSON. Its matrices are in scaled units."""
    values = (P, plants.theta, plants.noise, plants.spread, plants.unseen)
    matrices = zip(STORED_MATRICES, (*values, scales.x, scales.u, scales.w), strict=True)
    record = {"noise_bound": bound, "lags": list(plants.lags)}
    record |= {key: matrix.tolist() for key, matrix in matrices}
    return record | {"checksum": checksum(controller, record)}


def checksum(controller: Controller, record: Mapping[str, Any]) -> str:
    """Shows edits that the inequality cannot, such as to Pi. It is no signature."""
    parts = [*vars(replace(controller, memory=None)).values()][:-1]
    parts += [] if controller.memory is None else controller.memory.matrices().values()
    parts += [record[key] for key in ("noise_bound", "lags", *STORED_MATRICES)]
    numbers = np.concatenate([np.ravel(part) for part in parts]) + 0.0  # -0.0 becomes 0.0
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
