"""The `check` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from datasync_core.cli.options import DEFAULT_FLEET, DONE, FELL_SHORT, FleetFile, read_fleet

if TYPE_CHECKING:
    from datasync_core.model.fleet import Fleet, Follower
    from datasync_core.model.gains import Gains
    from datasync_core.model.samples import Samples


def check(
    path: FleetFile = DEFAULT_FLEET,
    gains_path: Annotated[
        Path | None,
        typer.Option("--gains", metavar="FILE", help="Also re-check these gains and certificates."),
    ] = None,
) -> None:
    """Validate the fleet file, the leader, the graph and the data."""
    from datasync_core.learning import recorded_data
    from datasync_core.results.table import print_notes, say
    from datasync_core.simulation.forecast import forecast_warnings

    fleet = read_fleet(path)
    for warning in forecast_warnings(fleet):
        say(f"warning: {warning}", "yellow")
    gains = None
    if gains_path is not None:
        from datasync_core.gains_file import gains_for

        gains = gains_for(fleet, gains_path)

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
    from datasync_core.text import listed

    p, r = fleet.leader.R.shape
    if (steering := fleet.steering) is None:
        return [f"leader     {r} state(s), {p} output(s)"]
    kind = steering.source.describe() if steering.source else f"{r - 2 * p} state(s), {p} output(s)"
    return [
        f"leader     {kind}{', that waits' * steering.waits}",
        f"formation  {steering.frame}: {listed(steering.formations)}",
    ]
