"""The wheel holds the whole product, and agrees with the ROS packages."""

import os
import re
import subprocess
import sys
import zipfile
from importlib.metadata import distributions
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def unpacked(tmp_path_factory):
    pytest.importorskip("hatchling")
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder) for path in found if "__pycache__" not in path.parts}


@pytest.mark.parametrize("package", ["datasync_core", "datasync_ros"])
def test_it_holds_every_file_of(unpacked, package):
    assert files(unpacked / package) == files(ROOT / "src" / package / package)


def test_its_command_does_the_whole_job_with_ros_out_of_reach(unpacked, tmp_path):
    (wheel,) = distributions(path=[str(unpacked)])
    entry = wheel.entry_points["datasync"]
    script = (
        "import sys; sys.modules['rclpy'] = None\n"
        f"import {entry.module} as module\n"
        f"assert module.__file__.startswith({str(unpacked)!r})\n"
        f"module.{entry.attr}()"
    )

    def datasync(*arguments):
        command = [sys.executable, "-c", script, *arguments]
        env = os.environ | {"PYTHONPATH": str(unpacked)}
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    for arguments in (["init", "fleet.yaml"], ["simulate", "fleet.yaml", "--out", "run"]):
        done = datasync(*arguments)
        assert done.returncode == 0, done.stderr
    assert (tmp_path / "run/report.html").is_file()
    done = datasync("run", "fleet.yaml")
    assert done.returncode == 2
    assert "needs ROS 2" in done.stderr


def test_every_package_has_the_version_of_the_wheel(unpacked):
    (wheel,) = distributions(path=[str(unpacked)])
    for path in [*ROOT.glob("src/*/package.xml"), *ROOT.glob("src/*/setup.py")]:
        stated = re.findall(r'(?:<version>|\n +version=")([\d.]+)', path.read_text())
        assert stated == [wheel.version], path
