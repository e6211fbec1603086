"""The commands that need no ROS: init, check, learn, simulate and export."""

from __future__ import annotations

import itertools
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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
from datasync_core.files import first_free, write_atomically
from datasync_core.terminal import say, show_progress, warn
from datasync_core.text import listed

if TYPE_CHECKING:
    from datasync_core.model.fleet import Fleet, Follower
    from datasync_core.model.gains import Gains
    from datasync_core.model.samples import Samples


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
