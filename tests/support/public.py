"""Other people's logs and bags, which are not part of the repository.

DATASYNC_PUBLIC_DATA names a folder with `logs/` and `bags/`; see docs/architecture.md.
"""

import os
from pathlib import Path

import pytest


def public(name: str) -> Path:
    if not (folder := os.environ.get("DATASYNC_PUBLIC_DATA")):
        pytest.skip("DATASYNC_PUBLIC_DATA is not set")
    return Path(folder, name).resolve(strict=True)
