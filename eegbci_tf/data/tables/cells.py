"""A table's cells as arrays, read a block at a time so that memory goes to the signal and little else."""

import io
from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from eegbci_tf.data.tables.columns import Column
from eegbci_tf.data.tables.layout import Layout
from eegbci_tf.data.tables.rows import Rows
from eegbci_tf.data.tables.text import TextFile
from eegbci_tf.data.tables.values import is_blank, to_numbers, to_seconds
from eegbci_tf.errors import DataError
from eegbci_tf.limits import require_unpacked

# No voltage, time or count is larger, and sums of squares stay finite.
_LARGEST = {"signal": 1e15, "number": 1e20, "clock": 1e20}


@dataclass(frozen=True)
class Texts:
    """A column of text: each row's index into `words`, where 0 is the empty cell."""

    codes: np.ndarray
    words: list[str]


@dataclass
class Cells:
    """What a table holds. A cell that is empty, or not the number that it should be, is NaN.

    Attributes:
        channels: The columns of the kind "signal".
        signals: float32 `(channels, at least n_rows)`.
        unreadable: For each column, its cells that are neither numbers nor blank, counted.
    """

    rows: Rows
    channels: list[Column]
    signals: np.ndarray
    n_rows: int = 0
    numbers: dict[Column, np.ndarray] = field(default_factory=dict)
    texts: dict[Column, Texts] = field(default_factory=dict)
    unreadable: dict[Column, Counter[str]] = field(default_factory=dict)

    def keep(self, n_rows: int) -> None:
        """Forget the rows after the first `n_rows`."""
        self.n_rows = n_rows
        self.numbers = {column: values[:n_rows] for column, values in self.numbers.items()}
        self.texts = {column: Texts(texts.codes[:n_rows], texts.words) for column, texts in self.texts.items()}


def read_cells(file: TextFile, layout: Layout, columns: list[Column]) -> Cells:
    """Read each column that has a `kind`."""
    columns = [column for column in columns if column.kind]
    signals = [column for column in columns if column.kind == "signal"]
    require_unpacked(4 * len(columns) * file.n_lines, file.path)
    cells = Cells(Rows(file, layout), signals, np.empty((len(signals), file.n_lines), dtype=np.float32))
    stores = dict(zip(signals, cells.signals, strict=True))
    vocabularies = {column: {"": 0} for column in columns if column.kind == "text"}
    for column in columns:
        if column.kind != "signal":
            stores[column] = np.empty(file.n_lines, dtype=np.int32 if column.kind == "text" else float)

    for lines in cells.rows:
        frame = _parse(lines, cells.rows.separator, layout, columns, file.name)
        span = slice(cells.n_rows, cells.n_rows + len(lines))
        if span.stop > file.n_lines:
            raise DataError(f"{file.name} grew while it was read. Stop the recording first.")
        for column in columns:
            values = frame[column.index]
            if column.kind == "text":
                vocabulary = vocabularies[column]
                indices, words = pd.factorize(values)
                codes = [vocabulary.setdefault(word, len(vocabulary)) for word in words]
                # An empty cell has the index -1.
                stores[column][span] = np.array([*codes, 0])[indices]
            else:
                stores[column][span] = _as_numbers(values, column, cells)
        cells.n_rows = span.stop

    cells.texts = {column: Texts(stores[column], list(words)) for column, words in vocabularies.items()}
    cells.numbers = {column: stores[column] for column in columns if column.kind in ("number", "clock")}
    cells.keep(cells.n_rows)
    return cells


def _parse(lines: list[bytes], separator: str, layout: Layout, columns: list[Column], name: str) -> pd.DataFrame:
    types = {"text": object, "clock": object}
    try:
        frame = pd.read_csv(
            io.BytesIO(b"\n".join([*lines, b""])),
            sep=separator,
            decimal="." if layout.decimal == separator else layout.decimal,
            header=None,
            names=range(layout.width),
            index_col=False,
            usecols=[column.index for column in columns],
            dtype={column.index: types[column.kind] for column in columns if column.kind in types},
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (ValueError, OverflowError) as error:
        raise DataError(f"{name} is damaged: its rows cannot be split into cells ({str(error).strip()}).") from error
    if len(frame) != len(lines):
        raise DataError(f"{name} has quotation marks that are not closed on their line. Remove them.")
    return frame


def _as_numbers(values: pd.Series, column: Column, cells: Cells) -> np.ndarray:
    if column.kind == "clock":
        numbers = to_seconds(values)
    elif values.dtype.kind in "fiub":
        numbers = values.to_numpy(float)
    else:
        texts = values.to_numpy(object)
        numbers = to_numbers(texts, column.decimal)
        failed = (str(text).strip() for text in texts[np.isnan(numbers)])
        cells.unreadable.setdefault(column, Counter()).update(text for text in failed if not is_blank(text))
    return np.where(np.abs(numbers) < _LARGEST[column.kind or "number"], numbers, np.nan)
