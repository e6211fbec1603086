"""./dev, in the workspace that this suite runs in."""

import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.skipif("DATASYNC_ROS" not in os.environ, reason="not run through ./dev")


def dev(*command, root=ROOT, env=None, **options):
    return subprocess.run(
        [root / "dev", *command],
        env=os.environ | (env or {}),
        capture_output=True,
        text=True,
        check=False,
        **options,
    )


@pytest.fixture
def checkout(tmp_path):
    """A second checkout that counts as built, on this suite's own virtual environment."""
    for name in ("config", "launch", "requirements", "src", "tools"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("dev", "colcon.meta"):
        shutil.copy(ROOT / name, tmp_path)
    venv = Path(os.environ["VIRTUAL_ENV"])
    workspace = tmp_path / ".dev" / venv.parent.name
    shutil.copytree(venv.parent / "made", workspace / "made")
    (workspace / "venv").symlink_to(venv)
    stamp = workspace / "made/venv"
    stamp.write_text(stamp.read_text().replace(str(ROOT.resolve()), str(tmp_path)))
    return tmp_path


def wants_to_build(checkout):
    """Without a compiler, any attempt to build ends at once with advice."""
    done = dev("true", root=checkout, env={"CXX": "absent-compiler"})
    if done.returncode:
        assert done.returncode == 2
        assert "missing: absent-compiler" in done.stderr
        assert "apt install build-essential" in done.stderr
    return bool(done.returncode)


def test_it_passes_on_directory_arguments_input_and_status(tmp_path):
    script = 'pwd; printf "<%s>" "$@"; cat; exit 7'
    done = dev("sh", "-c", script, "sh", "a b", "", "*", cwd=tmp_path, input="typed")
    assert (done.returncode, done.stdout) == (7, f"{tmp_path}\n<a b><><*>typed")


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP])
def test_a_signal_reaches_the_command_itself(number):
    script = (
        "import signal, sys\n"
        f"signal.pthread_sigmask(signal.SIG_BLOCK, [{int(number)}])\n"
        "print(flush=True)\n"
        f"sys.exit(signal.sigwait([{int(number)}]))"
    )
    with subprocess.Popen([ROOT / "dev", "python", "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(number)
        assert child.wait(timeout=30) == number


def test_an_unknown_command_gives_127():
    done = dev("no-such-command")
    assert done.returncode == 127
    assert "no-such-command: command not found" in done.stderr


@pytest.mark.parametrize(
    ("env", "cause"),
    [
        ({"DATASYNC_ROS": "foxy"}, "expected kilted, jazzy or sourced"),
        ({"DATASYNC_ROS": "sourced", "AMENT_PREFIX_PATH": ""}, "no ROS 2 is sourced"),
        ({"DATASYNC_ROS": "kilted", "ROS_DISTRO": "humble"}, "cannot be mixed"),
        ({"DATASYNC_PYTHON": "absent-python"}, "tried absent-python"),
    ],
)
def test_it_says_why_it_cannot_work(checkout, env, cause):
    done = dev("true", root=checkout, env=env)
    assert done.returncode == 2
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("name", "builds"),
    [
        ("src/datasync_core/datasync_core/graph.py", False),
        ("src/datasync_ros/datasync_ros/new_module.py", False),
        ("config/paper.yaml", False),
        ("config/new_fleet.yaml", True),
        ("src/datasync_interfaces/msg/State.msg", True),
        ("src/datasync_interfaces/srv/New.srv", True),
        ("src/datasync_interfaces/action/Learn.action", True),
        ("src/datasync_ros/setup.py", True),
        ("requirements/numpy2.txt", True),
    ],
)
def test_only_what_the_build_uses_causes_a_build(checkout, name, builds):
    assert not wants_to_build(checkout)
    with (checkout / name).open("a") as file:
        file.write("# edited\n")
    assert wants_to_build(checkout) == builds
