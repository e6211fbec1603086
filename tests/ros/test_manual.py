"""The commands of the README and the tutorial, run as they are printed."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

from support.reference import read_outputs

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def follow(page, jobs, then=()):
    """Run the `sh` blocks, and write each `yaml` block to the file that its first line names."""
    script = []
    for language, block in re.findall(r"^```(sh|yaml)\n(.*?)^```", page.read_text(), re.M | re.S):
        if language == "yaml":
            script.append(f"cat > {block.split()[1]} <<'END'\n{block}END")
        else:  # `./dev pytest` is this suite
            script += [line for line in block.splitlines() if not line.startswith("./dev pytest")]
    job = jobs.start("bash", "-ec", "\n".join([*script, *then]))
    assert job.finish(280) == 0, job.output


def test_the_readme(jobs, tmp_path):
    for name in ("config", "docs", "dev"):
        (tmp_path / name).symlink_to(ROOT / name)
    follow(ROOT / "README.md", jobs)
    (paper,) = (tmp_path / "runs").iterdir()
    outputs = read_outputs(paper / "outputs.csv")
    assert len(outputs) == 10 and all(np.abs(y[900:] - 1).max() < 1e-6 for y in outputs.values())
    for run in (paper, tmp_path / "run"):
        assert json.loads((run / "summary.json").read_text())["synchronized"]


def test_the_tutorial(jobs, tmp_path):
    """In an empty folder, with the commands that its text gives for ROS at the end."""
    page = ROOT / "docs/tutorial.md"
    follow(page, jobs, then=re.findall(r"`(datasync [^`]+)`", page.read_text()))
    alone = json.loads((tmp_path / "carts/alone/summary.json").read_text())
    assert alone["synchronized"] and alone["on_learned_model"] == ["cart"]
    assert "estimated by an observer" in (tmp_path / "carts/learned.html").read_text()
    summary = json.loads((tmp_path / "carts/live/summary.json").read_text())
    assert summary["synchronized"] and summary["followers"]["rear"]["verdict"] == "estimated"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text()):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        headings = (
            re.findall(r"^#+ (.*)", target.read_text(), re.M) if anchor and target.exists() else []
        )
        anchors = {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}
        if not target.exists() or (anchor and anchor not in anchors):
            broken.append(link)
    assert not broken
