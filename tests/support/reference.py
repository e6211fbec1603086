"""A fleet other than the paper's, and the paper's equations written out for it.

Nothing here imports the product. `write_fleet` makes the input of a run; `expected_outputs` and
`read_outputs` give what that run should have produced and what it did, both as {name: T by 2}.
"""

import csv
import json
from pathlib import Path

import numpy as np

ANGLE = 0.2
S = np.array(
    [[np.cos(ANGLE), -np.sin(ANGLE), 0], [np.sin(ANGLE), np.cos(ANGLE), 0], [0, 0, 1]],
)
R = np.array([[1.0, 0.0, 0.5], [0.0, 1.0, -1.0]])
X_R0 = np.array([1.0, -0.5, 0.8])

# Unlike in every size. All but `slow` are unstable; `direct` has feedthrough, `windy` has a w.
FOLLOWERS = {
    "direct": {
        "A": [[1.1, 0.3], [0.0, 0.7]],
        "B": [[1.0, 0.0], [0.5, 1.0]],
        "C": [[1.0, 0.0], [1.0, 1.0]],
        "D": [[0.5, 0.0], [0.0, -0.25]],
        "x0": [0.5, -1.0],
    },
    "windy": {
        "A": [[0.9, 0.2, 0.0], [0.0, 1.2, 0.3], [0.1, 0.0, 0.4]],
        "B": [[1.0, 0.0], [0.0, 1.0], [0.3, 0.2]],
        "E": [[0.2], [-0.4], [1.0]],
        "C": [[1.0, 0.0, 0.0], [0.0, 1.0, 0.5]],
        "x0": [1.0, 0.0, -0.5],
    },
    "wide": {
        "A": [[0.0, 1.1], [-1.1, 0.2]],
        "B": [[1.0, 0.0, 0.5], [0.0, 1.0, -0.5]],
        "C": [[2.0, 0.0], [0.0, 1.0]],
        "x0": [0.0, 0.0],
    },
    "slow": {
        "A": [[0.9, 0.1, 0, 0], [0, 0.8, 0, 0], [0, 0, 0.95, 0.1], [0.05, 0, 0, 0.6]],
        "B": [[0, 0], [1.0, 0], [0, 0], [0, 2.0]],
        "C": [[1.0, 0, 0, 0], [0, 0, 1.0, 0]],
        "x0": [-1.0, 0.0, 1.0, 0.25],
    },
}
EDGES = [  # source, target, weight
    ("leader", "direct", 1.5),
    ("leader", "wide", 0.5),
    ("direct", "windy", 2.0),
    ("windy", "direct", 0.5),
    ("windy", "wide", 1.0),
    ("wide", "slow", 3.0),
    ("slow", "windy", 0.25),
]


def write_fleet(folder: Path, *, recorded: bool = True, **keys: object) -> Path:
    """Write fleet.yaml with extra top-level `keys`; with data, or else left to experiment."""
    folder.mkdir(parents=True, exist_ok=True)
    followers = {}
    for name, matrices in FOLLOWERS.items():
        entry = {key: matrices[key] for key in ("C", "D") if key in matrices}
        entry["plant"] = {key: matrices[key] for key in ("A", "B", "E", "x0") if key in matrices}
        if recorded:
            _write_data(folder / f"{name}.csv", matrices)
            entry["data"] = f"{name}.csv"
        followers[name] = entry
    fleet = {
        "version": 1,
        "name": "reference",
        "period": 0.05,
        "tolerance": 1e-6,
        "leader": {"S": S.tolist(), "R": R.tolist(), "x0": X_R0.tolist()},
        "followers": followers,
        "graph": [{"from": j, "to": i, "weight": weight} for j, i, weight in EDGES],
    }
    path = folder / "fleet.yaml"
    path.write_text(json.dumps(fleet | keys, indent=1))
    return path


def expected_outputs(gains_file: Path, steps: int) -> dict[str, np.ndarray]:
    """The paper's leader, followers and protocol, with the F, K, Pi and Gamma of the file."""
    gains = json.loads(gains_file.read_text())
    F = np.array(gains["F"])
    x_r = X_R0
    x = {name: np.array(follower["x0"]) for name, follower in FOLLOWERS.items()}
    v = {name: np.zeros(3) for name in FOLLOWERS}
    outputs = {name: [] for name in ("leader", *FOLLOWERS)}
    for _ in range(steps):
        outputs["leader"].append(R @ x_r)
        v_next = {}
        for i, follower in FOLLOWERS.items():
            A, B, C = (np.array(follower[key]) for key in "ABC")
            D = np.array(follower.get("D", np.zeros((2, B.shape[1]))))
            K, Pi, Gamma = (np.array(gains["followers"][i][key]) for key in ("K", "Pi", "Gamma"))
            a = {j: weight for j, target, weight in EDGES if target == i}
            g = a.pop("leader", 0.0)
            d = sum(a.values())

            u = K @ (x[i] - Pi @ v[i]) + Gamma @ v[i]
            outputs[i].append(C @ x[i] + D @ u)
            x[i] = A @ x[i] + B @ u
            disagreement = sum(a[j] * (v[j] - v[i]) for j in a) + g * (x_r - v[i])
            v_next[i] = S @ v[i] + F @ disagreement / (1 + d + g)
        v, x_r = v_next, S @ x_r
    return {name: np.array(rows) for name, rows in outputs.items()}


def read_outputs(path: Path) -> dict[str, np.ndarray]:
    """An outputs.csv in which every name has every step from 0."""
    outputs: dict[str, list[list[float]]] = {}
    with path.open(newline="") as file:
        for step, name, *values in list(csv.reader(file))[1:]:
            rows = outputs.setdefault(name, [])
            assert int(step) == len(rows), f"{name} has step {step} where {len(rows)} is due"
            rows.append([float(value) for value in values])
    return {name: np.array(rows) for name, rows in outputs.items()}


def largest_difference(folder: Path, steps: int) -> float:
    """Between a run folder's outputs and the equations, over all names and steps."""
    expected = expected_outputs(folder / "gains.json", steps)
    found = read_outputs(folder / "outputs.csv")
    assert {k: y.shape for k, y in found.items()} == {k: y.shape for k, y in expected.items()}
    return float(np.max([np.abs(found[name] - expected[name]).max() for name in expected]))


def _write_data(path: Path, matrices: dict, steps: int = 14) -> None:
    random = np.random.default_rng(7)
    A, B = np.array(matrices["A"]), np.array(matrices["B"])
    E = np.array(matrices.get("E", np.zeros((len(A), 0))))
    sizes = {"x": len(A), "u": B.shape[1], "w": E.shape[1]}
    rows = [[f"{letter}{i + 1}" for letter, size in sizes.items() for i in range(size)]]
    x = random.standard_normal(len(A))
    for _ in range(steps + 1):
        u, w = random.standard_normal(sizes["u"]), random.standard_normal(sizes["w"])
        rows.append(np.concatenate([x, u, w]).tolist())
        x = A @ x + B @ u + E @ w
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
