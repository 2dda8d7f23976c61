"""A table's lines, mended so that each has a cell for every column and no cell is in another's place."""

import re
from collections.abc import Iterator

from eegbci_tf.data.tables.layout import COMMA_AND_SPACE, COMMENT_MARKS, SPACES, Layout, is_empty_line, split
from eegbci_tf.data.tables.text import TextFile

_LINES_COMPARED = 50


class Rows:
    """Iterates over blocks of lines. A damaged line becomes a row of empty cells, so that later rows keep their place.

    Attributes:
        separator: The one character between the cells of the mended lines.
        n_damaged, first_damaged: How many lines did not fit, and the first of them.
        cut_short: Whether the last line was left out as unfinished.
    """

    def __init__(self, file: TextFile, layout: Layout) -> None:
        self._file, self._layout = file, layout
        self.separator = "\t" if layout.separator in (SPACES, COMMA_AND_SPACE) else layout.separator
        self.n_damaged, self.first_damaged, self.cut_short = 0, "", False

    def __iter__(self) -> Iterator[list[bytes]]:
        layout, to_skip = self._layout, self._layout.n_skipped
        separator, header = self.separator.encode(), (layout.header_line or "").encode()
        n_separators = layout.width - 1 if layout.separator == self.separator else -1
        recent: list[bytes] = []
        for block in self._file.blocks():
            lines = [line for line in block.split(b"\n") if not is_empty_line(line)]
            lines, to_skip = lines[to_skip:], max(0, to_skip - len(lines))
            if lines and not block.endswith(b"\n") and self._is_cut_short(lines[0], recent):
                self.cut_short = True
                return
            recent = (recent + lines[-_LINES_COMPARED:])[-_LINES_COMPARED:]
            quoted = b'"' in block
            if quoted:
                lines = _join_broken_cells(lines)
            mended = [
                line
                if line.count(separator) == n_separators and line != header and not (quoted and _has_odd_quotes(line))
                else self._mend(line.decode())
                for line in lines
            ]
            if mended := [line for line in mended if line is not None]:
                yield mended

    def _mend(self, line: str) -> bytes | None:
        """`None` for a comment."""
        layout = self._layout
        cells = split(line, layout.separator)
        if line == layout.header_line or len(cells) < layout.least_width or any(cells[layout.width :]):
            if line.startswith(COMMENT_MARKS):
                return None
            self.n_damaged += 1
            self.first_damaged = self.first_damaged or line
            cells = []
        if '"' in line or self.separator != layout.separator:
            cells = ['"' + cell.replace('"', '""') + '"' for cell in cells]
        return self.separator.join((cells + [""] * layout.width)[: layout.width]).encode()

    def _is_cut_short(self, line: bytes, recent: list[bytes]) -> bool:
        """Whether a last line with no line end lacks cells, or some of the digits that the lines before it have."""
        cells = split(line.decode(), self._layout.separator)
        if len(cells) < self._layout.least_width or _has_odd_quotes(line):
            return True
        rows = (split(other.decode(), self._layout.separator) for other in recent)
        above = [row[-1] for row in rows if len(row) == len(cells)]
        if len(above) < _LINES_COMPARED // 2 or len(set(above)) < len(above) // 2:
            return False
        return _count_decimals(cells[-1]) < min(map(_count_decimals, above))


def _count_decimals(cell: str) -> int:
    """The characters from the last point or comma on."""
    match = re.search(r"[.,][^.,]*$", cell[-80:])
    return len(match[0]) if match else 0


def _has_odd_quotes(line: bytes) -> bool:
    return line.count(b'"') % 2 == 1


def _join_broken_cells(lines: list[bytes]) -> list[bytes]:
    """The lines, with a space for a line break between quotes."""
    joined: list[bytes] = []
    is_open = False
    for line in lines:
        is_odd = _has_odd_quotes(line)
        if is_open and is_odd:
            joined[-1] += b" " + line
        else:
            joined.append(line)
        is_open = is_odd and not is_open
    return joined
