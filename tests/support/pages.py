"""A report read back as a tree, the way a browser would take it."""

import re
from html.parser import HTMLParser
from xml.etree.ElementTree import TreeBuilder

import numpy as np

from datasync_core.results.report import write_report
from datasync_core.results.summary import summarize


class Document(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.path = path
        self.source = self.path.read_text(encoding="utf-8")
        self._builder = TreeBuilder()
        self.feed(self.source)
        self.root = self._builder.close()

    def handle_starttag(self, tag, attrs):
        self._builder.start(tag, dict(attrs))
        if tag in ("meta", "input"):
            self._builder.end(tag)

    def handle_endtag(self, tag):
        assert self._builder.end(tag).tag == tag

    def handle_data(self, data):
        self._builder.data(data)

    def find(self, id):
        return self.root.find(f".//*[@id='{id}']")

    def text(self, id=None):
        element = self.root.find("body") if id is None else self.find(id)
        return " ".join(" ".join(element.itertext()).split())

    def strokes(self, id, colour):
        """The unbroken lines of one colour in a chart, in the units of its tick labels."""
        chart = self.find(id)
        axes = tick_maps(chart)
        strokes = []
        for path in chart.iter("path"):
            if f"stroke: {colour}" in path.get("style", "") and path.get("clip-path"):
                for piece in path.get("d", "").split("M")[1:]:
                    x, y = _points(piece).T
                    strokes.append(np.c_[np.polyval(axes[0], x), np.polyval(axes[1], y)])
        return strokes


class Page(Document):
    """The report of a run."""

    def __init__(self, record, folder):
        write_report(record, summarize(record), folder / "report.html")
        super().__init__(folder / "report.html")


def tick_maps(chart):
    """For each axis, the polynomial from pixels to the units of its tick labels."""
    return [np.polyfit(*zip(*ticks, strict=True), 1) for ticks in _ticks(chart)]


def _ticks(chart):
    """For each axis, the pixel of each grid line and its label; exponents on the error's axis."""
    across, up = [], []
    for group in chart.iter("g"):
        line, label = group.find("g/path"), group.find("g/text")
        if line is not None and label is not None and len(group) <= 3:
            (x, y), (other_x, _) = _points(line.get("d"))
            value = float(label.text.replace("\N{MINUS SIGN}", "-"))
            if x == other_x:
                across.append((x, value))
            else:
                up.append((y, np.log10(value) if chart.get("id") == "error" else value))
    return across, up


def _points(path):
    return np.array(re.findall(r"-?[\d.]+", path), dtype=float).reshape(-1, 2)
