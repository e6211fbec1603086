"""Other people's logs and bags, which are not part of the repository.

DATASYNC_PUBLIC_DATA names a folder with `logs/` and `bags/`; see docs/architecture.md.
"""

import os
from pathlib import Path

import pytest

_BESIDE = Path(__file__).parents[3] / "shared/data"


def public(name: str) -> Path:
    path = Path(os.environ.get("DATASYNC_PUBLIC_DATA", _BESIDE), name)
    if not path.exists():
        pytest.skip(f"the public data {name} are not here; see DATASYNC_PUBLIC_DATA")
    return path
