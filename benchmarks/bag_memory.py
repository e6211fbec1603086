"""Peak memory of `datasync learn` on a 1 GB bag that is mostly camera images. Linux only."""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from table import Row, markdown

FRAMES = 1100  # of 640 by 480 pixels of noise, which no compression shrinks
PERIOD = 0.05
TARGET_MB = 300

FLEET = {
    "version": 1,
    "name": "camera",
    "period": PERIOD,
    "leader": {"point": [1]},
    "followers": {
        "cart": {
            "C": [[1]],
            "data": {"path": "bag", "states": ["/speed.data"], "inputs": ["/throttle.data"]},
        }
    },
    "graph": ["leader -> cart"],
}

# The process reports its own peak: the one that its parent is told includes the parent's memory.
LEARN = """
import atexit, pathlib
atexit.register(lambda: print(pathlib.Path("/proc/self/status").read_text()))
from datasync_core.cli.main import main
main()
"""


def write_bag(folder: Path, storage: StoragePlugin, *, camera: bool) -> None:
    store = get_typestore(Stores.ROS2_HUMBLE)
    number, image = "std_msgs/msg/Float64", "sensor_msgs/msg/Image"
    stamp = store.types["builtin_interfaces/msg/Time"](0, 0)
    header = store.types["std_msgs/msg/Header"](stamp, "camera")
    rng, pixels = np.random.default_rng(0), np.random.default_rng(1)
    with Writer(folder, version=9, storage_plugin=storage) as writer:
        topics = {
            name: writer.add_connection(name, kind, typestore=store)
            for name, kind in {"/speed": number, "/throttle": number, "/image": image}.items()
        }

        def write(topic: str, step: int, *fields: object) -> None:
            kind = topics[topic].msgtype
            data = store.serialize_cdr(store.types[kind](*fields), kind)
            writer.write(topics[topic], round(step * PERIOD * 1e9), data)

        speed = 0.0
        for step in range(FRAMES):
            throttle = rng.uniform(-1, 1)
            write("/speed", step, speed)
            write("/throttle", step, throttle)
            if camera:
                frame = np.frombuffer(pixels.bytes(640 * 480 * 3), np.uint8)
                write("/image", step, header, 480, 640, "rgb8", 0, 640 * 3, frame)
            speed = 0.9 * speed + 0.2 * throttle + rng.normal(0, 1e-3)


def learn(storage: StoragePlugin, *, camera: bool) -> tuple[float, float]:
    """The size of the bag and the peak of resident memory, in MB."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_bag(folder / "bag", storage, camera=camera)
        (folder / "fleet.yaml").write_text(json.dumps(FLEET))
        command = [sys.executable, "-c", LEARN, "learn", "fleet.yaml", "--out", "gains.json"]
        result = subprocess.run(command, cwd=folder, capture_output=True, text=True)
        peak = re.search(r"VmHWM:\s*(\d+) kB", result.stdout)
        if result.returncode or not peak:
            raise RuntimeError(f"learning failed:\n{result.stdout}{result.stderr}")
        size = sum(file.stat().st_size for file in (folder / "bag").iterdir())
        return size / 1e6, int(peak[1]) * 1024 / 1e6


def measure() -> list[Row]:
    rows = []
    for storage in (StoragePlugin.MCAP, StoragePlugin.SQLITE3):
        _, baseline = learn(storage, camera=False)
        size, peak = learn(storage, camera=True)
        rows.append(
            Row(
                f"`learn` from {size / 1000:.2f} GB, mostly images ({storage.name.lower()})",
                f"{baseline:.0f} MB without the images",
                f"{peak:.0f} MB",
                f"under {TARGET_MB} MB",
                peak < TARGET_MB,
            )
        )
    return rows


if __name__ == "__main__":
    print(markdown(measure()))
