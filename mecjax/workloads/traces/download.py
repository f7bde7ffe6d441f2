"""Download Google's 2011 cluster trace into the user's cache folder."""

import os
from pathlib import Path

import platformdirs

PAPER_PART = 1


def cached_paper_trace() -> Path | None:
    """The part of Google's trace that the paper uses, if `fetch` has downloaded it."""
    root = os.environ.get("MECJAX_CACHE_DIR") or platformdirs.user_cache_dir("mecjax")
    path = Path(root) / "google2011" / "task_events" / "part-00001-of-00500.csv.gz"
    return path if path.is_file() else None
