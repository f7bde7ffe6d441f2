"""From a request log to a workload."""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from mecjax import workloads
from mecjax.errors import InputError
from mecjax.workloads.traces.counting import count_requests, rank_programs, requests_by_program
from mecjax.workloads.traces.log import Report, RequestLog
from mecjax.workloads.traces.options import parse_options, with_preset
from mecjax.workloads.traces.units import SECOND
from mecjax.workloads.traces.window import choose_window
from mecjax.workloads.workload import Workload


@dataclasses.dataclass(frozen=True)
class Trace:
    """A workload read from a request log, with an account of the reading.

    Attributes:
        workload: NumPy counts [J, T, N] of the programs kept, and any measured values.
        programs: [N] their ids.
        sizes: [N] their sizes in MB, if a program table gives them.
        costs: [N] their caching costs, if a program table gives them.
        checksum: SHA-256 over all inputs; for a single file, that of the file.
        notes: assumptions and warnings that the user should see.
        files: the files read.
        layout: the kind of table, and the columns used.
        rows: rows read, without headers.
        left_out: rows left out, by reason.
        time_unit: the unit of the times, and how it is known.
        start: the start of the window, as a date or in seconds.
        span_seconds: the length of the window.
        slot_seconds: the length of a slot.
        requests: requests in the window, for all programs.
        requests_outside: requests before or after the window.
        programs_seen: programs requested in the window.
    """

    workload: Workload
    programs: tuple[str, ...]
    sizes: np.ndarray | None
    costs: np.ndarray | None
    checksum: str
    notes: tuple[str, ...]
    files: tuple[str, ...]
    layout: str
    rows: int
    left_out: dict[str, int]
    time_unit: str
    start: str
    span_seconds: float
    slot_seconds: float
    requests: int
    requests_outside: int
    programs_seen: int

    @property
    def share(self) -> float:
        """The fraction of the window's requests that ask for the programs kept."""
        return int(np.sum(self.workload.counts)) / self.requests


def read_trace(source: Any, *, holdout: float = 0.0, **options: Any) -> Trace:
    """Read (first version: Google 2011 task_events files only)."""
    import hashlib
    from pathlib import Path

    import pyarrow as pa
    import pyarrow.csv

    from mecjax.workloads.traces.log import Requests

    chosen = with_preset(parse_options(options), keep_ranking=not holdout)
    paths = [Path(p) for p in (source if isinstance(source, list | tuple) else [source])]
    report, digest = Report(), hashlib.sha256()
    for path in paths:
        if not path.is_file():
            raise InputError(f"{path}: no such file")
        digest.update(path.read_bytes())
    table = pa.concat_tables(
        pyarrow.csv.read_csv(path, pyarrow.csv.ReadOptions(autogenerate_column_names=True)).select(
            [0, 2]
        )
        for path in paths
    )
    times, jobs = (column.to_numpy() for column in table.columns)
    ids, codes = np.unique(jobs[times > 0], return_inverse=True)
    names = [str(i) for i in ids]
    with contextlib.closing(RequestLog()) as log:
        ones = np.ones(len(codes), np.int32)
        log.append(Requests(times[times > 0] * 1000, codes, ones, {}), str)
        window = choose_window(log, None, chosen, report)
        ranked = totals = requests_by_program(log, window.start, window.end, len(names))
        if holdout:
            frames = workloads.training_frames(window.frames, holdout)
            end = window.start + frames * window.slots_per_frame * window.slot
            ranked = requests_by_program(log, window.start, end, len(names))
        selected = rank_programs(ranked, names, chosen, report)
        workload = count_requests(log, window, selected, len(names))
    return Trace(
        workload, tuple(names[i] for i in selected), None, None, digest.hexdigest(), (),
        tuple(map(str, paths)), "Google 2011", len(times), {}, "us", "",
        (window.end - window.start) / SECOND, window.slot / SECOND, int(totals.sum()),
        len(codes) - int(totals.sum()), int(np.count_nonzero(totals)),
    )  # fmt: skip
