"""Puts the page together."""

from __future__ import annotations

import numpy as np

from datasync_core.model.leader import VERDICT_SCOPE
from datasync_core.model.record import RunRecord
from datasync_core.results.report.animation import make_player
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
from datasync_core.results.report.run_view import MOST_CHANNELS, make_cast
from datasync_core.results.report.signal_charts import error_panels, input_panels, output_panels
from datasync_core.results.report.step_charts import FIGURES, figures, fleet_step_panels
from datasync_core.results.report.wording import fill
from datasync_core.results.summary import Summary

_MOST_ROWS = 1000


def render_run_page(record: RunRecord, summary: Summary) -> str:
    cast = make_cast(record, summary)
    links = ranked_links(record)
    charts: dict[str, list[Panel]] = {}
    player = None
    if len(cast.t) and record.tracks:
        # Zero, overflowed and missing values are ordinary in the record of a run.
        with chart_style(), np.errstate(all="ignore"):
            charts = {
                "outputs": output_panels(cast),
                "errors": error_panels(cast),
                "inputs": input_panels(cast),
                "paths": path_panels(cast) + gap_panels(cast),
                "steps": fleet_step_panels(cast),
            }
            player = make_player(cast)
    drawn_whole = len(cast.colours) == len(record.tracks)
    designs = record.gains.followers
    predicted = {n: figures(designs[n].details) for n in cast.colours if n in designs}
    return fill(
        "run.html",
        **charts,
        player=player,
        predicted={name: found for name, found in predicted.items() if found},
        figure_names=FIGURES,
        record=record,
        summary=summary,
        colours=cast.colours,
        outcome=outcome(cast),
        facts=facts(record),
        alerts=alerts(cast),
        verdicts=verdict_counts(record.gains),
        promises=PROMISES,
        scope=VERDICT_SCOPE if record.fleet.steering else "",
        cards=cards(record.gains),
        drawn_whole=drawn_whole,
        rows=list(record.tracks) if drawn_whole else cast.ranked[:_MOST_ROWS],
        most_channels=MOST_CHANNELS,
        most_inputs=max((track.u.shape[1] for track in record.tracks.values()), default=0),
        graph=graph_panel(cast, links),
        links=[link for link in links if link.expected],
    )
