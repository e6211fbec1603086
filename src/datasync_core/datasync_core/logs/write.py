"""Samples as a CSV file with the standard column names."""

from __future__ import annotations

from os import PathLike

import numpy as np

from datasync_core.files import write_atomically
from datasync_core.model.samples import Samples


def write_samples(path: str | PathLike[str], samples: Samples) -> None:
    """Write a file that reads back bit for bit, with no mapping and under any period."""
    header = ["episode"]
    for first in samples.episodes[:1]:
        for letter, values in (("x", first.x), ("u", first.u), ("w", first.w)):
            header += [f"{letter}{i + 1}" for i in range(values.shape[1])]
    with write_atomically(path) as file:
        file.write(",".join(header) + "\n")
        for number, episode in enumerate(samples.episodes):
            rows = np.hstack([episode.x[:-1], episode.u, episode.w]).tolist()
            for row in [*rows, episode.x[-1].tolist()]:
                empty = "," * (len(header) - 1 - len(row))
                file.write(f"{number},{','.join(map(repr, row))}{empty}\n")
