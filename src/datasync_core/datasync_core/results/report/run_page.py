"""The page of a run: what happened, as words, charts and tables."""

from __future__ import annotations

import numpy as np

from datasync_core.model.leader import VERDICT_SCOPE
from datasync_core.model.record import RunRecord
from datasync_core.results.report.animation import make_animation
from datasync_core.results.report.chart import Panel, chart_style
from datasync_core.results.report.findings import (
    PROMISES,
    alerts,
    cards,
    facts,
    outcome,
    verdict_counts,
)
from datasync_core.results.report.floor_charts import gap_panels, path_panels
from datasync_core.results.report.network import graph_panel, ranked_links
from datasync_core.results.report.run_view import MAX_CHANNELS, make_run_view
from datasync_core.results.report.signal_charts import error_panels, input_panels, output_panels
from datasync_core.results.report.step_charts import FIGURES, figures, fleet_step_panels
from datasync_core.results.report.wording import fill
from datasync_core.results.summary import Summary

_MAX_ROWS = 1000


def render_run_page(record: RunRecord, summary: Summary) -> str:
    run = make_run_view(record, summary)
    links = ranked_links(record)
    charts: dict[str, list[Panel]] = {}
    player = None
    if len(run.t) and record.tracks:
        # Zero, overflowed and missing values are ordinary in the record of a run.
        with chart_style(), np.errstate(all="ignore"):
            charts = {
                "outputs": output_panels(run),
                "errors": error_panels(run),
                "inputs": input_panels(run),
                "paths": path_panels(run) + gap_panels(run),
                "steps": fleet_step_panels(run),
            }
            player = make_animation(run)
    drawn_whole = len(run.colours) == len(record.tracks)
    designs = record.gains.followers
    predicted = {n: figures(designs[n].details) for n in run.colours if n in designs}
    return fill(
        "run.html",
        **charts,
        player=player,
        predicted={name: found for name, found in predicted.items() if found},
        figure_names=FIGURES,
        record=record,
        summary=summary,
        colours=run.colours,
        outcome=outcome(run),
        facts=facts(record),
        alerts=alerts(run),
        verdicts=verdict_counts(record.gains),
        promises=PROMISES,
        scope=VERDICT_SCOPE if record.fleet.steering else "",
        cards=cards(record.gains),
        drawn_whole=drawn_whole,
        rows=list(record.tracks) if drawn_whole else run.ranked[:_MAX_ROWS],
        most_channels=MAX_CHANNELS,
        most_inputs=max((track.u.shape[1] for track in record.tracks.values()), default=0),
        graph=graph_panel(run, links),
        links=[link for link in links if link.expected],
    )
