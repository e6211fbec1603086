"""Small fleet files and logs, and the ways to load them."""

from pathlib import Path

import numpy as np
import pytest

from datasync_core.errors import InputError
from datasync_core.fleet import parse_fleet
from datasync_core.logs.load import load_samples

ROOT = Path(__file__).resolve().parents[2]

FLEET = """\
version: 1
name: demo
period: 0.05
tolerance: 0.001
leader: {S: [[0, 1], [1, 0]], R: [[1, 0]], x0: [1, 1]}
types:
  cart:
    C: [[1, 1]]
    D: [[2]]
    plant: {A: [[0, 1], [1, 1]], B: [[1], [0]], x0: [1, -1]}
followers:
  f1: {type: cart, data: log.csv}  # café
  f2:
    type: cart
    offset: [0.5]
    design: {affine: true}
graph:
  - leader -> f1
  - f1 <-> f2
"""


def edited(old: str, new: str) -> str:
    assert FLEET.count(old) == 1
    return FLEET.replace(old, new)


def alone(keys: str, top: str = "", leader: str = "{point: [1, 2]}"):
    """A fleet of one follower, `a`."""
    text = f"leader: {leader}\nfollowers:\n  a: {{{keys}}}\ngraph: [leader -> a]\n{top}"
    return parse_fleet(text, "fleet.yaml")


def refusal(action, *arguments, **options) -> InputError:
    with pytest.raises(InputError) as caught:
        action(*arguments, **options)
    return caught.value


def load(path, mapping: str = "", *, n: int = 2, period: float = 0.1, keys: str = ""):
    """The samples of a follower with n states whose data are at `path`, or at several paths."""
    paths = [str(one) for one in (path if isinstance(path, list) else [path])]
    fleet = alone(f"C: {[1] * n}, data: {{path: {paths}, {mapping}}}, {keys}", leader="{point: 1}")
    return load_samples(fleet.followers["a"], period)


def plain(samples) -> list:
    return [(e.x.tolist(), e.u.tolist(), e.w.tolist()) for e in samples.episodes]


def fit(samples, *, affine: bool = False):
    """Least squares [A B], with a last column for the constant if `affine`."""
    now = np.vstack([np.hstack([e.x[:-1], e.u]) for e in samples.episodes])
    now = np.hstack([now, np.ones((len(now), int(affine)))])
    then = np.vstack([e.x[1:] for e in samples.episodes])
    return np.linalg.lstsq(now, then, rcond=None)[0].T
