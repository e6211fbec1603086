"""Puts the page together."""

from __future__ import annotations

from importlib.resources import files

import jinja2
import numpy as np

from datasync_core.record import RunRecord
from datasync_core.report import findings, inputs, network, outputs, paths, wording
from datasync_core.report.bundle import MOST_CHANNELS
from datasync_core.report.cast import make_cast
from datasync_core.report.chart import Panel, chart_style
from datasync_core.summary import Summary

_MOST_ROWS = 1000


def render(record: RunRecord, summary: Summary) -> str:
    cast = make_cast(record, summary)
    links = network.ranked_links(record)
    charts: dict[str, list[Panel]] = {}
    if len(cast.t) and record.tracks:
        # Zero, overflowed and missing values are ordinary in the record of a run.
        with chart_style(), np.errstate(all="ignore"):
            charts = {
                "outputs": outputs.output_panels(cast),
                "errors": outputs.error_panels(cast),
                "inputs": inputs.input_panels(cast),
                "paths": paths.path_panels(cast),
            }
    drawn_whole = len(cast.colours) == len(record.tracks)
    page = _template().render(
        charts,
        css=_resource("page.css"),
        record=record,
        summary=summary,
        colours=cast.colours,
        outcome=findings.outcome(cast),
        facts=findings.facts(record),
        alerts=findings.alerts(cast),
        verdicts=findings.verdict_counts(record),
        promises=findings.PROMISES,
        cards=findings.cards(record),
        drawn_whole=drawn_whole,
        rows=list(record.tracks) if drawn_whole else cast.ranked[:_MOST_ROWS],
        most_channels=MOST_CHANNELS,
        most_inputs=max((track.u.shape[1] for track in record.tracks.values()), default=0),
        graph=network.graph_panel(cast, links),
        links=[link for link in links if link.expected],
    )
    # A file name that is not UTF-8 reaches a warning as lone surrogates, which cannot be written.
    return page.encode(errors="replace").decode()


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(
        clip=wording.clip,
        counted=wording.count,
        number=wording.number,
        percent=wording.percent,
        seconds=wording.seconds,
        grouped="{:,}".format,
    )
    return environment.from_string(_resource("page.html"))


def _resource(name: str) -> str:
    return files("datasync_core.report").joinpath(name).read_text(encoding="utf-8")
