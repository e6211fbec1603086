"""The `datasync` command: first the subcommands that need no ROS, then those for a live fleet."""

from __future__ import annotations

import importlib.util
import itertools
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NoReturn

import typer

from datasync_core.errors import InputError
from datasync_core.files import first_free, write_atomically
from datasync_core.run.local import request_stop
from datasync_core.terminal import say, show_progress, warn
from datasync_core.text import listed

if TYPE_CHECKING:
    from datasync_core.model.fleet import Fleet, Follower
    from datasync_core.model.gains import Gains
    from datasync_core.model.samples import Samples
    from datasync_core.run.plan import Settings

DONE = 0
FELL_SHORT = 1  # valid input, but data were refused or the fleet did not synchronise

DEFAULT_FLEET = Path("fleet.yaml")
DEFAULT_STEPS = 1000

FleetFile = Annotated[Path, typer.Argument(metavar="FLEET", help="The fleet file.")]
RunFolder = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="A new run folder. Default: runs/NAME-DATE-TIME."),
]
GainsFile = Annotated[
    Path | None, typer.Option("--gains", metavar="FILE", help="Use these gains; do not learn.")
]
Thin = Annotated[
    int, typer.Option("--thin", min=1, metavar="K", help="Write every K-th step to outputs.csv.")
]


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


app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # rich would double the time to --help
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import packages_distributions, version

        names = packages_distributions().get("datasync_core")
        print("datasync", version(names[0]) if names else "(not installed)")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Learn controllers from data, and make a fleet's outputs follow a leader.

    Exit status: 0 done; 1 data were refused or the fleet did not synchronise; 2 bad input.
    """


def init(path: FleetFile = DEFAULT_FLEET) -> None:
    """Write a commented starter fleet file."""
    from datasync_core.fleet.starter import STARTER

    _require_new(path, "choose another name")
    with write_atomically(path) as file:
        file.write(STARTER)
    say(f"Wrote {path}. Next: datasync simulate {shlex.quote(str(path))}")


def learn(
    path: FleetFile = DEFAULT_FLEET,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The gains file.")] = Path("gains.json"),
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also show what was learned, as HTML.")
    ] = None,
) -> None:
    """Turn data into gains and a verdict for each follower."""
    from datasync_core.gains_file import write_gains
    from datasync_core.learning import learn_fleet
    from datasync_core.model.leader import VERDICT_SCOPE
    from datasync_core.results.report import write_learning_report
    from datasync_core.results.table import print_verdicts

    fleet = _read_fleet(path)
    backup = _backup_for(out)
    if report is not None:
        _require_page(report, out)
    with show_progress() as progress:
        gains = learn_fleet(fleet, progress)
    if backup is not None:
        shutil.copy2(out, backup)
        say(f"The earlier {out} is kept as {backup}")
    write_gains(out, gains)
    print_verdicts(gains)
    if fleet.steering is not None:
        say(VERDICT_SCOPE)
    say(f"Gains: {out}")
    if report is not None:
        write_learning_report(fleet, gains, report)
        say(f"Report: {report}")
    refused = any(design.verdict == "refused" for design in gains.followers.values())
    raise typer.Exit(FELL_SHORT if refused else DONE)


def simulate(
    path: FleetFile = DEFAULT_FLEET,
    steps: Annotated[int, typer.Option(min=1, metavar="N", help="Steps 0 to N-1.")] = DEFAULT_STEPS,
    out: RunFolder = None,
    gains_path: GainsFile = None,
    thin: Thin = 1,
) -> None:
    """Collect, learn and follow on simulated plants or learned models, without ROS."""
    from datasync_core import results, simulation
    from datasync_core.gains_file import gains_for
    from datasync_core.learning import learn_fleet

    fleet = _read_fleet(path)
    simulation.require_plants(fleet)
    gains = None if gains_path is None else gains_for(fleet, gains_path)
    with _run_folder(out, fleet) as folder, show_progress() as progress:
        if gains is None:
            gains = learn_fleet(fleet, progress, lambda *data: _save(folder / "data", *data))
        record = simulation.simulate(fleet, gains, steps, progress)
        progress("writing results", 0, 0)
        summary = results.write_results(record, folder, thin=thin)
    results.print_table(record, summary)
    say(f"Report: {folder / 'report.html'}")
    raise typer.Exit(DONE if summary.synchronized else FELL_SHORT)


def export(
    path: FleetFile = DEFAULT_FLEET,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where NAME.csv go.")] = Path("samples"),
    only: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Only this follower; repeatable.")
    ] = None,
    bag: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Read this bag in place of `data`.")
    ] = None,
) -> None:
    """Write the aligned samples that learning uses, as CSV."""
    from datasync_core.learning import follower_samples
    from datasync_core.run.playback import reading_bag

    fleet = _read_fleet(path)
    followers = _chosen(fleet, only)
    if bag is not None:
        followers = [reading_bag(follower, bag) for follower in followers]
    if not only:
        followers = [f for f in followers if f.data or f.name in fleet.plants] or followers
    for follower in followers:
        _require_new(out / f"{follower.name}.csv", "choose another --out")
    for follower in followers:
        samples = follower_samples(fleet, follower)
        file = _save(out, follower.name, samples)
        say(f"{file}: {samples.count} samples in {len(samples.episodes)} episode(s)")
        for note in samples.notes:
            say(f"  {note}")


def _read_fleet(path: Path) -> Fleet:
    """Load the FLEET argument, and show what is odd about it."""
    from datasync_core.fleet import load_fleet

    fleet = load_fleet(path)
    warn(fleet.warnings)
    return fleet


def _chosen(fleet: Fleet, names: list[str] | None) -> list[Follower]:
    for name in names or ():
        if name not in fleet.followers:
            known = listed(fleet.followers)
            raise InputError(f"has no follower {name!r}; it has {known}", file=fleet.path)
    return [fleet.followers[name] for name in dict.fromkeys(names or fleet.followers)]


def _save(folder: Path, name: str, samples: Samples) -> Path:
    from datasync_core.logs.text_log import write_samples

    write_samples(folder / f"{name}.csv", samples)
    return folder / f"{name}.csv"


def _backup_for(out: Path) -> Path | None:
    """Return a free name for the gains that `out` holds now. Refuses to replace any other file."""
    from datasync_core.gains_file import read_gains

    if out.is_dir():
        raise InputError("is a folder; --out names the gains file", file=out)
    if not out.is_file() or out.stat().st_size == 0:
        return None
    if out.name == "gains.json" and out.with_name("outputs.csv").exists():
        raise InputError("belongs to a run, and is left as it is: choose another --out", file=out)
    try:
        read_gains(out)
    except InputError:
        raise InputError("exists and is not a gains file: choose another --out", file=out) from None
    return first_free(out.with_name(f"{out.stem}.{n}{out.suffix}") for n in itertools.count(1))


def _require_page(path: Path, gains: Path) -> None:
    """Refuse to overwrite anything but an earlier HTML page that belongs to no run."""
    if path.resolve() == gains.resolve():
        raise InputError("is the gains file: choose another --report", file=path)
    of_a_run = path.name == "report.html" and path.with_name("outputs.csv").exists()
    if of_a_run or path.is_dir() or path.suffix.lower() not in (".html", ".htm"):
        _require_new(path, "choose another --report")


def _require_new(path: Path, remedy: str) -> None:
    if path.exists() or path.is_symlink():
        raise InputError(f"already exists, and is left as it is: {remedy}", file=path)


@contextmanager
def _run_folder(out: Path | None, fleet: Fleet) -> Iterator[Path]:
    """A new run folder, taken away again if the run fails before it has written anything."""
    from datasync_core.results import new_run_folder

    existed = out is not None and out.exists()
    folder = new_run_folder(out, fleet)
    try:
        yield folder
    except BaseException:
        if not existed:
            with suppress(OSError):
                folder.rmdir()
        raise


def check(
    path: FleetFile = DEFAULT_FLEET,
    gains_path: Annotated[
        Path | None,
        typer.Option("--gains", metavar="FILE", help="Also re-check these gains and certificates."),
    ] = None,
) -> None:
    """Validate the fleet file, the leader, the graph and the data."""
    from datasync_core.gains_file import gains_for
    from datasync_core.learning import recorded_data
    from datasync_core.results.table import print_notes
    from datasync_core.simulation.forecast import forecast_warnings

    fleet = _read_fleet(path)
    warn(forecast_warnings(fleet))
    gains = None if gains_path is None else gains_for(fleet, gains_path)

    counts: list[int] = []
    notes: list[tuple[str, str]] = []
    problems: list[tuple[str, str]] = []
    for followers, samples in recorded_data(fleet):
        for follower in followers:
            counts.append(samples.count)
            notes += [(follower.name, note) for note in samples.notes]
            problems += _recheck(fleet, follower, gains, samples)
    for follower in fleet.followers.values():
        if follower.data is None:
            problems += _recheck(fleet, follower, gains, None)

    for line in _describe(fleet, counts):
        say(line)
    print_notes(notes + problems)
    if gains is not None and any(each.verdict == "estimated" for each in gains.followers.values()):
        say("For `estimated` gains, only stability on their stored fit can be checked.")
    if problems:
        say(f"{gains_path}: the gains of {len(dict(problems))} follower(s) do not hold.", "red")
    else:
        say(f"{path} is valid" + ("." if gains is None else ", and the gains hold."), "green")
    raise typer.Exit(FELL_SHORT if problems else DONE)


def _recheck(
    fleet: Fleet, follower: Follower, gains: Gains | None, samples: Samples | None
) -> list[tuple[str, str]]:
    if gains is None:
        return []
    from datasync_core.design import recheck

    design = gains.followers[follower.name]
    if design.verdict == "refused":
        return [(follower.name, f"refused: {design.reason}")]
    return [(follower.name, each) for each in recheck(design, follower, fleet.leader, samples)]


def _describe(fleet: Fleet, sample_counts: list[int]) -> list[str]:
    from datasync_core import graph

    depth = max(graph.depths(fleet).values())
    network = f"{len(fleet.edges)} edges, {depth} deep, {fleet.protocol}"
    if fleet.protocol == "consensus" and (rate := graph.convergence_rate(fleet)) is not None:
        network += f"; estimates converge by a factor of {rate:.4f} a step"
    sources = []
    if sample_counts:
        span = " to ".join(map(str, sorted({min(sample_counts), max(sample_counts)})))
        sources.append(f"{len(sample_counts)} with data ({span} samples)")
    if experiments := len(fleet.followers) - len(sample_counts):
        sources.append(f"{experiments} that will run an experiment")
    return [
        f"fleet      {fleet.name}: period {fleet.period:g} s, {fleet.clock} clock",
        *_describe_leader(fleet),
        f"followers  {', '.join(sources)}; {len(fleet.plants)} simulated",
        f"graph      {network}",
    ]


def _describe_leader(fleet: Fleet) -> list[str]:
    p, r = fleet.leader.R.shape
    if (steering := fleet.steering) is None:
        return [f"leader     {r} state(s), {p} output(s)"]
    kind = steering.source.describe() if steering.source else f"{r - 2 * p} state(s), {p} output(s)"
    return [
        f"leader     {kind}{', that waits' * steering.waits}",
        f"formation  {steering.frame}: {listed(steering.formations)}",
    ]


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
    from datasync_core.logs.bags.reader import Bag
    from datasync_core.results.replay.recording import recorded_run
    from datasync_core.results.replay.tracks import run_record
    from datasync_core.results.report import write_report

    run_folder = (path / "bag").is_dir()
    if not run_folder and all((path / name).is_file() for name in ("report.html", "outputs.csv")):
        cause = "has no bag: it comes from `simulate`, and its report.html is already there"
        raise InputError(cause, file=path)
    if out is not None and out.exists() and out.suffix != ".html":
        raise InputError("exists and is not a report: choose another --out", file=out)
    if mend:
        _mend_bag(path)
    record = run_record(recorded_run(Bag(path)))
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


for command in (
    *(init, check, learn, simulate, export),
    *(run, status, start, stop, estop, form, locate, replay, report),
):
    app.command()(command)
