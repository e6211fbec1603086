"""Reading each kind of log: how the cost grows, and how soon a file over a limit is refused."""

from __future__ import annotations

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import scipy.io
from rosbags.rosbag1 import Writer
from rosbags.typesys import Stores, get_typestore

from datasync_core.errors import InputError
from datasync_core.logs.load import load_samples
from datasync_core.model.fleet import DataSource, Follower
from table import Row, markdown

PERIOD = 0.05
SIZES = (10_000, 100_000)
OVER_THE_LIMIT = 40_000_000  # values


def write_table(path: Path, x: np.ndarray, u: np.ndarray) -> DataSource:
    np.savetxt(path, np.column_stack([PERIOD * np.arange(len(x)), x, u]))
    return DataSource((path,), time="1", states=("2",), inputs=("3",))


def write_mat(path: Path, x: np.ndarray, u: np.ndarray) -> DataSource:
    scipy.io.savemat(path, {"x": x, "u": u}, do_compression=True)
    return DataSource((path,))


def write_npz(path: Path, x: np.ndarray, u: np.ndarray) -> DataSource:
    np.savez_compressed(path, x=x, u=u)
    return DataSource((path,))


def write_ros1(path: Path, x: np.ndarray, u: np.ndarray) -> DataSource:
    store, kind = get_typestore(Stores.ROS1_NOETIC), "std_msgs/msg/Float64"
    with Writer(path) as writer:
        topics = [writer.add_connection(name, kind, typestore=store) for name in ("/x", "/u")]
        for step, values in enumerate(zip(x, u, strict=True)):
            for topic, value in zip(topics, values, strict=True):
                data = store.serialize_ros1(store.types[kind](value), kind)
                writer.write(topic, round(step * PERIOD * 1e9), data)
    return DataSource((path,), states=("/x.data",), inputs=("/u.data",))


WRITERS: dict[str, Callable[[Path, np.ndarray, np.ndarray], DataSource]] = {
    "dat": write_table,
    "mat": write_mat,
    "npz": write_npz,
    "bag": write_ros1,
}


def read(source: DataSource) -> int:
    return load_samples(Follower("a", np.eye(1), np.zeros(1), data=source), PERIOD).count


def cost(work: Callable[[], object]) -> tuple[float, float]:
    """Seconds of CPU, and the peak of allocated memory in MB. A first call loads the libraries."""
    work()
    start = time.process_time()
    work()
    seconds = time.process_time() - start
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def growth(folder: Path, ending: str) -> Row:
    costs = []
    for size in SIZES:
        x, u = np.random.default_rng(0).normal(size=(2, size))
        source = WRITERS[ending](folder / f"{size}.{ending}", x, u)
        if read(source) != size - 1:
            raise RuntimeError(f"samples of the .{ending} file were lost")
        costs.append(cost(lambda source=source: read(source)))
    (time_a, memory_a), (time_b, memory_b) = costs
    ratios = time_b / time_a, memory_b / memory_a
    return Row(
        f"Reading a `.{ending}` log, {SIZES[0]:,} to {SIZES[1]:,} steps",
        f"{1e3 * time_a:.1f} ms, {memory_a:.1f} MB",
        f"{1e3 * time_b:.1f} ms, {memory_b:.1f} MB: {ratios[0]:.1f} and {ratios[1]:.1f} times",
        "At most 12 times each",
        max(ratios) <= 12,
    )


def refusal(folder: Path, ending: str) -> Row:
    path = folder / f"huge.{ending}"
    source = WRITERS[ending](path, np.zeros(OVER_THE_LIMIT), np.zeros(2))

    def refused() -> None:
        try:
            read(source)
        except InputError as error:
            if "limit" in error.cause:
                return
        raise RuntimeError(f"the .{ending} file was not refused for its size")

    seconds, memory = cost(refused)
    return Row(
        f"Refusing a `.{ending}` of {path.stat().st_size / 1e6:.1f} MB that unpacks to 320 MB",
        "",
        f"{1e3 * seconds:.1f} ms, {memory:.1f} MB",
        "Under 1 s",
        seconds < 1,
    )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [growth(Path(scratch), ending) for ending in WRITERS]
        return rows + [refusal(Path(scratch), ending) for ending in ("mat", "npz")]


if __name__ == "__main__":
    print(markdown(measure()))
