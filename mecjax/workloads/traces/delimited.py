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
from mecjax.workloads.traces.table import BATCH_CELLS, Chunks, Table, map_distinct, quoted

_BLOCK_BYTES = 1 << 21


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
        attempts = (True,) if self.dialect.has_quotes else (False, True)
        for quoting in () if self.dialect.padded else attempts:
            try:
                for arrays in self._arrow_columns(wanted, quoting, next_row):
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

    def _arrow_columns(
        self, wanted: list[int], quoting: bool, first_row: int
    ) -> Iterator[list[pa.Array]]:
        """The wanted columns from `first_row` on.

        A quote left open in any column swallows the rows after it, so with `quoting` all columns
        are looked at. Without it, a quote that matters changes the number of cells, or shows in a
        wanted column or the last one.
        """
        names = [str(column) for column in range(len(self.dialect.columns))]
        looked_at = names if quoting else [names[c] for c in {*wanted, len(names) - 1}]
        reader = pyarrow.csv.open_csv(
            self._open(),
            pyarrow.csv.ReadOptions(column_names=names, block_size=_BLOCK_BYTES, use_threads=False),
            pyarrow.csv.ParseOptions(
                delimiter=self.dialect.delimiter,
                quote_char=quoting and '"',
                newlines_in_values=quoting,
                ignore_empty_lines=False,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.binary()), include_columns=looked_at
            ),
        )
        done = first_row - self.dialect.first_row
        with reader:
            for batch in reader:
                if not quoting and _holds_any(batch, b'"'):
                    raise pa.ArrowInvalid("the file has quotes after all")
                if quoting and not self.quotes_checked and _holds_any(batch, b"\r\n"):
                    self._check_quotes()
                if done < len(batch):
                    yield [batch.column(names[column]).slice(done) for column in wanted]
                done = max(done - len(batch), 0)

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
        if cells.buffers()[2].to_pybytes().isascii():
            return cells.view(pa.string())
        try:
            return cells.cast(pa.string())
        except pa.ArrowInvalid:
            self.report.note(
                f"{self.blob.name} is not all UTF-8; the rest is read in the encoding cp1252. If "
                "names look wrong, give the code page with --encoding.",
                "encoding",
            )
            return map_distinct(cells, decode)


def _holds_any(batch: pa.RecordBatch, characters: bytes) -> bool:
    cells = (column.buffers()[2].to_pybytes() for column in batch.columns)
    return any(character in text for text in cells for character in characters)
