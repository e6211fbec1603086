"""Puts the page together."""

from __future__ import annotations

import numpy as np

from datasync_core.model.leader import VERDICT_SCOPE
from datasync_core.model.record import RunRecord
from datasync_core.results.report import findings, gaps, inputs, network, outputs, paths, response
from datasync_core.results.report.bundle import MOST_CHANNELS
from datasync_core.results.report.cast import make_cast
from datasync_core.results.report.chart import Panel, chart_style
from datasync_core.results.report.player import make_player
from datasync_core.results.report.templates import fill
from datasync_core.results.summary import Summary

_MOST_ROWS = 1000


def render(record: RunRecord, summary: Summary) -> str:
    cast = make_cast(record, summary)
    links = network.ranked_links(record)
    charts: dict[str, list[Panel]] = {}
    player = None
    if len(cast.t) and record.tracks:
        # Zero, overflowed and missing values are ordinary in the record of a run.
        with chart_style(), np.errstate(all="ignore"):
            charts = {
                "outputs": outputs.output_panels(cast),
                "errors": outputs.error_panels(cast),
                "inputs": inputs.input_panels(cast),
                "paths": paths.path_panels(cast) + gaps.gap_panels(cast),
                "steps": response.fleet_step_panels(cast),
            }
            player = make_player(cast)
    drawn_whole = len(cast.colours) == len(record.tracks)
    designs = record.gains.followers
    predicted = {n: response.figures(designs[n].details) for n in cast.colours if n in designs}
    return fill(
        "run.html",
        **charts,
        player=player,
        predicted={name: found for name, found in predicted.items() if found},
        figure_names=response.FIGURES,
        record=record,
        summary=summary,
        colours=cast.colours,
        outcome=findings.outcome(cast),
        facts=findings.facts(record),
        alerts=findings.alerts(cast),
        verdicts=findings.verdict_counts(record.gains),
        promises=findings.PROMISES,
        scope=VERDICT_SCOPE if record.fleet.steering else "",
        cards=findings.cards(record.gains),
        drawn_whole=drawn_whole,
        rows=list(record.tracks) if drawn_whole else cast.ranked[:_MOST_ROWS],
        most_channels=MOST_CHANNELS,
        most_inputs=max((track.u.shape[1] for track in record.tracks.values()), default=0),
        graph=network.graph_panel(cast, links),
        links=[link for link in links if link.expected],
    )
