"""Stream the rows of a CSV or TSV file.

Arrow reads them. Python's `csv` takes over at a row that Arrow refuses, since it can tell a stray
blank line from a broken row, and say where that is.
"""

import csv
import dataclasses
import io
import itertools
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mecjax.errors import InputError
from mecjax.workloads.traces.dialect import Dialect, decode
from mecjax.workloads.traces.log import Report
from mecjax.workloads.traces.sources import Blob
from mecjax.workloads.traces.table import BATCH_CELLS, Table, map_distinct, quoted

Chunks = Iterator[tuple[list[pa.Array], np.ndarray]]

_BLOCK_BYTES = 1 << 20


def delimited_table(blob: Blob, dialect: Dialect, report: Report) -> Table:
    if dialect.above:
        report.note(
            f"{blob.name}: {len(dialect.above)} line(s) above the table are skipped, from "
            f"{quoted(dialect.above[0])}.",
            "title",
        )
    stream = _Reader(blob, dialect, report).stream
    return Table(
        blob.name, dialect.columns, dialect.sample, stream, dialect.named, dialect.delimiter
    )


@dataclasses.dataclass
class _Reader:
    blob: Blob
    dialect: Dialect
    report: Report
    quotes_checked: bool = False

    def stream(self, wanted: list[int]) -> Chunks:
        next_row = self.dialect.first_row
        if not self.dialect.padded:
            try:
                for arrays in self._arrow_columns(wanted):
                    rows = np.arange(next_row, next_row + len(arrays[0]))
                    next_row += len(rows)
                    yield list(map(self._decoded, arrays)), rows
                return
            except pa.ArrowInvalid:
                pass
        rows_left = itertools.dropwhile(lambda row: row[0] < next_row, self._checked_rows())
        while chunk := list(itertools.islice(rows_left, BATCH_CELLS // len(self.dialect.columns))):
            columns = ([cells[column].encode("latin-1") for _, cells in chunk] for column in wanted)
            arrays = [self._decoded(pa.array(cells, pa.binary())) for cells in columns]
            yield arrays, np.array([number for number, _ in chunk])

    def _open(self) -> pa.NativeFile:
        stream = self.blob.open()
        stream.read(self.dialect.offset)
        return stream

    def _arrow_columns(self, wanted: list[int]) -> Iterator[list[pa.Array]]:
        names = [str(column) for column in range(len(self.dialect.columns))]
        reader = pyarrow.csv.open_csv(
            self._open(),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=self.dialect.delimiter, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.binary())),
        )
        with reader:
            for batch in reader:
                # A quote left open in any column, wanted or not, swallows the rows after it.
                if not self.quotes_checked and any(map(_has_line_break, batch.columns)):
                    self._check_quotes()
                yield [batch.column(column) for column in wanted]

    def _rows(self, strict: bool) -> Iterator[tuple[int, list[str]]]:
        """Numbered rows, with one character for each byte."""
        number = self.dialect.first_row
        with io.TextIOWrapper(self._open(), "latin-1", newline="") as lines:
            reader = csv.reader(
                lines, delimiter=self.dialect.delimiter, skipinitialspace=True, strict=strict
            )
            try:
                for cells in reader:
                    if reader.line_num > number - self.dialect.first_row + 1:
                        self._check_quotes()
                    yield number, cells
                    number += 1
            except csv.Error as error:
                raise InputError(
                    f"{self.blob.name}, row {number}: a quote is not closed ({error})"
                ) from None

    def _check_quotes(self) -> None:
        if not self.quotes_checked:
            self.quotes_checked = True
            for _ in self._rows(strict=True):
                pass

    def _checked_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Rows of the table's width. Those that are plainly not data come out blank."""
        width = len(self.dialect.columns)
        least = max(position for position, name in enumerate(self.dialect.columns, 1) if name)
        for number, cells in self._rows(strict=False):
            if len(cells) != width:
                line = decode(self.dialect.delimiter.join(cells).encode("latin-1"))
                is_blank = not line.replace(self.dialect.delimiter, "").strip().strip("\x1a")
                if is_blank or line.startswith(("# ", "```")):
                    cells = []
                elif len(cells) < least or "".join(cells[width:]).strip():
                    raise InputError(
                        f"{self.blob.name}, row {number}: {len(cells)} cell(s) where the table "
                        f"has {width} columns: {quoted(line)}"
                    )
                cells += [""] * (width - len(cells))
            yield number, cells

    def _decoded(self, cells: pa.Array) -> pa.Array:
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            self.report.note(
                f"{self.blob.name} is not all UTF-8; the rest is read in the encoding cp1252. If "
                "names look wrong, give the code page with --encoding.",
                "encoding",
            )
            return map_distinct(cells, decode)


def _has_line_break(cells: pa.Array) -> bool:
    data = cells.buffers()[2].to_pybytes()
    return b"\n" in data or b"\r" in data
