"""The commands for a fleet of ROS nodes: run it, speak to it, and work from its bag."""

from __future__ import annotations

import importlib.util
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from datasync_core.cli.options import (
    DEFAULT_FLEET,
    DEFAULT_STEPS,
    DONE,
    FELL_SHORT,
    FleetFile,
    GainsFile,
    RunFolder,
    Thin,
)
from datasync_core.errors import InputError
from datasync_core.run.local import request_stop
from datasync_core.terminal import say, warn
from datasync_core.text import listed

if TYPE_CHECKING:
    from datasync_core.run.plan import Settings

RunArgument = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder, or its bag.")]
Mend = Annotated[
    bool,
    typer.Option("--mend", help="First write a copy of a damaged bag, with index and metadata."),
]

RunningFleet = Annotated[
    str, typer.Argument(metavar="[FLEET]", help="A fleet file or name.", show_default=False)
]
Timeout = Annotated[float, typer.Option(min=0, metavar="S", help="Seconds to look for the fleet.")]

# A stop that gives up leaves robots moving, so it outlasts the gap between a share's announcements.
_STOP_TIMEOUT = 10.0


def run(
    path: FleetFile = DEFAULT_FLEET,
    steps: Annotated[
        int | None,
        typer.Option(
            min=0,
            max=2**62,
            metavar="N",
            help=f"Steps 0 to N-1; 0 runs until Ctrl-C. Default: {DEFAULT_STEPS}, and 0 for a "
            "share in real time.",
        ),
    ] = None,
    out: RunFolder = None,
    gains: GainsFile = None,
    start: Annotated[bool, typer.Option("--start", help="Move without `datasync start`.")] = False,
    only: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Only this follower's nodes, or `leader`; repeatable."),
    ] = None,
    processes: Annotated[
        int, typer.Option(min=0, metavar="N", help="Processes for the nodes; 0 chooses.")
    ] = 0,
    collect_only: Annotated[
        bool, typer.Option("--collect-only", help="Collect data and learn, but do not follow.")
    ] = False,
    relearn: Annotated[
        bool, typer.Option("--relearn", help="With --only: ignore the gains saved last time.")
    ] = False,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Take the time from /clock.")
    ] = False,
    thin: Thin = 1,
) -> None:
    """Collect, learn and follow, as ROS 2 nodes."""
    from datasync_core.fleet import load_fleet
    from datasync_core.run.plan import Settings

    if steps is None:  # steps are the fleet's, and a share may join long after step 1000
        steps = 0 if only and load_fleet(path).clock == "realtime" else DEFAULT_STEPS
    settings = Settings(
        fleet=str(path),
        steps=steps,
        out=str(out or ""),
        gains=str(gains or ""),
        start=start,
        only=" ".join(only or ()),
        collect_only=collect_only,
        reuse=not relearn,
        use_sim_time=use_sim_time,
        thin=thin,
    )
    _launch(settings, processes)


def replay(
    path: RunArgument,
    publish: Annotated[
        bool, typer.Option("--publish", help="Play the bag into live learners instead.")
    ] = False,
    rate: Annotated[
        float, typer.Option(min=0, metavar="X", help="Times real time; 0 is as fast as it goes.")
    ] = 1.0,
    fleet: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For --publish; needed for others' bags.")
    ] = None,
    out: RunFolder = None,
    mend: Mend = False,
) -> None:
    """Recompute a run's commands from its bag, and report the first that differs."""
    if mend:
        _mend_bag(path, ours_only=not publish)
    if publish:
        from datasync_core.run.plan import Settings

        _launch(Settings(fleet=str(fleet or ""), out=str(out or ""), play=str(path), rate=rate))
    if fleet or out:
        raise InputError("--fleet and --out go with --publish")

    from datasync_core.logs.bags.reader import Bag
    from datasync_core.results.replay.recording import recorded_run
    from datasync_core.results.replay.verify import verify

    bag = Bag(path)
    result = verify(recorded_run(bag))
    warn(bag.warnings)
    if (first := result.earliest) is not None:
        say(f"First difference: {first.follower} at step {first.step}: {first.what}", "red")
        raise typer.Exit(FELL_SHORT)
    if result.gaps:
        say(f"At {result.gaps} restart(s) or gap(s) the follower's state was taken from the bag.")
    if result.filtered:
        say(
            f"Keeping apart was reproduced for {result.filtered} commands, "
            "with the planner's choices as recorded."
        )
    if result.not_recomputed:
        say(
            f"Not recomputed: how {listed(sorted(result.not_recomputed))} kept apart. Another "
            "release recorded that, without the inputs that this one's safety limiter needs."
        )
    say(f"All {result.commands} commands reproduced; largest difference {result.largest:.1e}.")


def report(
    path: RunArgument,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: report.html in the run folder.")
    ] = None,
    mend: Mend = False,
) -> None:
    """Write a run's report from its bag, also for a run that was killed."""
    from datasync_core import results
    from datasync_core.logs.bags.layout import is_bag
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.results.replay.recording import recorded_run
    from datasync_core.results.replay.tracks import run_record
    from datasync_core.results.report import write_report

    if (path / "report.html").is_file() and not is_bag(path):
        cause = "has no bag: it comes from `simulate`, and its report.html is already there"
        raise InputError(cause, file=path)
    if out is not None and out.exists() and out.suffix != ".html":
        raise InputError("exists and is not a report: choose another --out", file=out)
    if mend:
        _mend_bag(path)
    record = run_record(recorded_run(Bag(path)))
    run_folder = (path / "bag").is_dir()
    target = out or (path if run_folder else Path()) / "report.html"
    if out is None and run_folder and not (path / "summary.json").exists():
        summary = results.write_results(record, path)
    else:
        write_report(record, summary := results.summarize(record), target)
    results.print_table(record, summary)
    say(f"Report: {target}")


def _launch(settings: Settings, processes: int = 0) -> NoReturn:
    from datasync_core.run.supervise import prepare, supervise

    _require_ros()
    raise typer.Exit(supervise(prepare(settings, processes=processes)))


def _mend_bag(path: Path, *, ours_only: bool = True) -> None:
    """Write a mended copy of a damaged bag. With `ours_only`, exit after somebody else's bag."""
    from datasync_core.logs.bags.mending import is_whole, mend
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.logs.bags.recorded import run_info

    bag = Bag(path)
    if is_whole(bag):
        say(f"{bag.path} is whole: there is nothing to mend.")
    else:
        say(f"Mended copy: {mend(bag)}. The original is unchanged.")
    if ours_only and run_info(bag) is None:
        warn(bag.warnings)
        raise typer.Exit(DONE)


def status(
    fleet: RunningFleet = "",
    once: Annotated[
        bool, typer.Option("--once", help="Print one table; the default outside a terminal.")
    ] = False,
    timeout: Timeout = 5.0,
) -> None:
    """Show each follower's phase, verdict, error and links, live."""
    _operate("status" if sys.stdout.isatty() and not once else "status-once", fleet, timeout)


def start(fleet: RunningFleet = "", timeout: Timeout = 5.0) -> None:
    """Let a running fleet move, and clear its faults."""
    _operate("start", fleet, timeout)


def stop(fleet: RunningFleet = "", timeout: Timeout = _STOP_TIMEOUT) -> None:
    """Stop a fleet's plants until the next start. Without FLEET: every fleet."""
    request_stop("stop", fleet)
    _operate("stop", fleet, timeout)


def estop(
    fleet: RunningFleet = "",
    release: Annotated[
        bool, typer.Option("--release", help="Lift it. The fleet then waits for a start.")
    ] = False,
    timeout: Timeout = _STOP_TIMEOUT,
) -> None:
    """Stop a fleet, and late joiners too, until released. Without FLEET: every fleet."""
    if not release:
        request_stop("estop", fleet)
    _operate("release" if release else "estop", fleet, timeout)


def form(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="An entry of `formations`, or default.")
    ],
    fleet: RunningFleet = "",
    timeout: Timeout = 5.0,
) -> None:
    """Change a running fleet's formation."""
    _operate("form", fleet, timeout, name)


def locate(
    robot: Annotated[str, typer.Argument(metavar="ROBOT", help="A follower that stands still.")],
    fleet: RunningFleet = "",
    at: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="X Y YAW", help="Its centre in the fleet's frame; YAW in radians."),
    ] = None,
    keep: Annotated[
        bool, typer.Option("--keep", help="It is where it was before its pose jumped.")
    ] = False,
    measured: Annotated[
        bool, typer.Option("--measured", help="Its sensor is right, seen from `robot.origin`.")
    ] = False,
    timeout: Timeout = 5.0,
) -> None:
    """Tell a robot where it is, after its pose has jumped or it was moved."""
    given = [at is not None, keep, measured]  # in the order of the service's constants
    if sum(given) != 1:
        raise InputError("give one of --at X Y YAW, --keep and --measured")
    _operate("locate", fleet, timeout, robot, *map(str, (given.index(True), *(at or (0, 0, 0)))))


def _operate(action: str, fleet: str, timeout: float, *arguments: str) -> NoReturn:
    """Hand over to the ROS package, which the core must not import."""
    _require_ros()
    module = "datasync_ros.operate"
    os.execv(
        sys.executable, [sys.executable, "-m", module, action, fleet, str(timeout), *arguments]
    )


def _require_ros() -> None:
    advice = {
        "rclpy": "Source a ROS 2 installation, or use ./dev in a clone of the repository",
        "datasync_interfaces": "Build src/datasync_interfaces of the repository with "
        "`colcon build` and source install/setup.bash, or use ./dev in a clone",
        "datasync_ros": "Build and source the datasync_ros package",
    }
    for module, remedy in advice.items():
        if importlib.util.find_spec(module) is None:
            raise InputError(
                f"this command needs ROS 2 and datasync_interfaces, and {module} is missing. "
                f"{remedy}. `datasync simulate` does the same job without ROS."
            )
