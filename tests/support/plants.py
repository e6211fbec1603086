"""Linear plants for the design's tests: recording them, and running them under a controller."""

import numpy as np

from datasync_core.model.fleet import DesignOptions, Follower, Leader
from datasync_core.model.samples import Episode, Samples
from support.law import PrintedLaw


def matrix(rows) -> np.ndarray:
    return np.atleast_2d(np.array(rows, dtype=float))


def radius(A) -> float:
    return float(np.abs(np.linalg.eigvals(A)).max())


def rotation(angle: float) -> np.ndarray:
    return matrix([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def leader_of(S, R, x0=None) -> Leader:
    S = matrix(S)
    return Leader(S, matrix(R), np.ones(len(S)) if x0 is None else np.array(x0, dtype=float))


def follower_of(C, D=None, offset=None, **options) -> Follower:
    C = matrix(C)
    offset = np.zeros(len(C)) if offset is None else np.array(offset, dtype=float)
    D = None if D is None else matrix(D)
    return Follower("f", C, offset, D, design=DesignOptions(**options))


WAVE = leader_of(rotation(0.1), [1, 0], [1, 0])
CART = matrix([[0.95, 0.1], [0, 0.8]]), matrix([[0], [0.5]])


def random_plant(random, n: int, m: int, spectral_radius: float) -> tuple[np.ndarray, np.ndarray]:
    A = random.normal(size=(n, n))
    return A * spectral_radius / radius(A), random.normal(size=(n, m))


def record(
    A, B, steps, *, E=None, u=None, process=0.0, sensor=0.0, drift=0.0, delay=0, episodes=1, seed=0
) -> Samples:
    """From random states, by default under white inputs. Process noise is uniform in each entry."""
    random = np.random.default_rng(seed)
    n, m = B.shape
    E = np.zeros((n, 0)) if E is None else E
    recorded = []
    for _ in range(episodes):
        inputs = random.normal(size=(steps, m)) if u is None else u
        acting = np.vstack([random.normal(size=(delay, m)), inputs])
        w = random.normal(size=(steps, E.shape[1]))
        x = [random.normal(size=n)]
        for k in range(steps):
            noise = random.uniform(-process, process, n)
            x.append(A @ x[k] + B @ acting[k] + E @ w[k] + drift + noise)
        recorded.append(Episode(x + sensor * random.normal(size=(steps + 1, n)), inputs, w))
    return Samples(tuple(recorded))


def errors(
    A, B, design, follower, leader, steps=600, *, push=0.0, E=None, w=None, delay=0, limit=np.inf,
    start=1.0, H=None,
) -> np.ndarray:  # fmt: skip
    """The size of y - y_r - offset at each step, under the law that `gains` documents."""
    assert design.controller is not None, design.reason
    law, (n, m) = PrintedLaw(design.controller, follower, leader), B.shape
    x, v, sizes = np.ones(n) * start, leader.x0, []
    waiting, calm = [np.zeros(m)] * delay, np.zeros(design.controller.Kw.shape[1])
    for k in range(steps):
        u, e = law.step(x if H is None else H @ x, calm if w is None else w(k), v, limit)
        waiting.append(u)
        x = A @ x + B @ waiting.pop(0) + push + (0.0 if w is None else E @ w(k))
        v = leader.S @ v
        sizes.append(np.linalg.norm(e))
    return np.array(sizes)


def final_error(*arguments, **options) -> float:
    return float(errors(*arguments, **options)[-70:].max())
