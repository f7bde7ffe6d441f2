import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
DATA = Path(os.environ.get("MECJAX_TEST_DATA", SHARED / "data"))


def existing(folder, what):
    if not folder.is_dir():
        pytest.skip(f"needs {what}; set MECJAX_TEST_DATA (see docs/architecture.md)")
    return folder


@pytest.fixture(scope="session")
def data_dir():
    return existing(DATA, "the public traces")


@pytest.fixture(scope="session")
def expected_dir():
    return existing(DATA.parent / "expected", "the expected values kept beside the public traces")
