"""Rows of text cells, held compactly enough for a file of millions."""

from array import array
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from electmodels._errors import InputError
from electmodels.data._numbers import MISSING_NUMBERS, NUMBER_LIKE
from electmodels.data._reading._limits import check_shape

Rows = Iterable[tuple[int, list[str]]]  # each row with its line number
BLANK, NUMBER, WORD, GAP = range(4)  # the last is a mark such as "n/a"

# Arrow's own allocator would keep what each step frees.
POOL = {"memory_pool": pa.system_memory_pool()}
_CELLS_AT_ONCE = 20_000
_GAPS = pa.array(sorted(MISSING_NUMBERS - {""}))


class Cells:
    """The rows that are not empty, in one Arrow array.

    Attributes:
        lines: Each row's line in the file.
        widths: How many cells each row has.
    """

    def __init__(self, rows: Rows) -> None:
        lines, widths, waiting = array("i"), array("i"), list[str]()
        text, ends, kinds = bytearray(), array("i", [0]), bytearray()

        def store() -> None:
            check_shape(len(lines), max(widths[-_CELLS_AT_ONCE:], default=0))
            cells = pa.array(waiting, pa.string(), **POOL)
            offsets = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1)
            ends.frombytes((offsets[1:] + len(text)).tobytes())
            text.extend(memoryview(cells.buffers()[2])[: offsets[-1]])
            kinds.extend(_kinds(cells).tobytes())
            waiting.clear()

        for line, row in rows:
            if any(map(str.strip, row)):
                lines.append(line)
                widths.append(len(row))
                waiting += row
                if len(waiting) > _CELLS_AT_ONCE:
                    store()
        waiting.append("")  # stands for every cell past the end of a row
        store()
        if not lines:
            raise InputError("It is empty.")
        self.lines, self.widths = np.frombuffer(lines, np.int32), np.frombuffer(widths, np.int32)
        self.width = int(self.widths.max())
        check_shape(len(lines), self.width)
        self._starts = np.cumsum(self.widths, dtype=np.int32) - self.widths
        self._kinds = np.frombuffer(kinds, np.uint8)
        self._cells = pa.StringArray.from_buffers(len(kinds), *map(pa.py_buffer, (ends, text)))

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, number: int) -> list[str]:
        """One row's trimmed cells, as wide as the widest."""
        cells = self._cells.slice(self._starts[number], self.widths[number]).to_pylist()
        return [cell.strip() for cell in cells] + [""] * (self.width - len(cells))

    def row_kinds(self, number: int) -> np.ndarray:
        kinds = self._kinds[self._starts[number] :][: self.widths[number]]
        return np.pad(kinds, (0, self.width - len(kinds)))

    def column(self, position: int, rows: np.ndarray | slice) -> pa.Array:
        return pc.take(self._cells, self._places(position, rows), **POOL)

    def kinds(self, position: int, rows: np.ndarray | slice) -> np.ndarray:
        return self._kinds[self._places(position, rows)]

    def _places(self, position: int, rows: np.ndarray | slice) -> np.ndarray:
        last = np.int32(len(self._kinds) - 1)
        return np.where(position < self.widths[rows], self._starts[rows] + position, last)


def _kinds(cells: pa.Array) -> np.ndarray:
    encoded = pc.dictionary_encode(cells, **POOL)
    distinct = pc.utf8_trim_whitespace(encoded.dictionary)
    tests = {
        BLANK: pc.equal(distinct, ""),
        NUMBER: pc.match_substring_regex(distinct, rf"^{NUMBER_LIKE}\s*%?$"),
        GAP: pc.is_in(pc.utf8_lower(distinct), _GAPS),
    }
    kinds = np.select([np.asarray(test) for test in tests.values()], list(tests), WORD)
    return kinds.astype(np.uint8)[np.asarray(encoded.indices)]
