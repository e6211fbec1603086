"""Filling in a page. Every value is escaped, except the SVG that charts give."""

from __future__ import annotations

from typing import Any

import jinja2

from datasync_core.results.report import wording


def fill(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("datasync_core.results.report", "pages"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        clip=wording.clip,
        counted=wording.count,
        number=wording.number,
        percent=wording.percent,
        seconds=wording.seconds,
        grouped="{:,}".format,
    )
    page = environment.get_template(template).render(values)
    # A file name that is not UTF-8 reaches a warning as lone surrogates, which cannot be written.
    return page.encode(errors="replace").decode()
