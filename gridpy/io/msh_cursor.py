"""A position in an MSH file, which reads numbers the same way from its text and binary forms."""

import re
from typing import Literal

import numpy as np

from gridpy.errors import MeshError
from gridpy_ext.parsing import parse_floats, parse_integers

_LINE = re.compile(rb"\s*([^\r\n]*)(?:\r?\n|\r)?")
_WORD = re.compile(rb"\s*(\S{0,40})")


class Cursor:
    """Reads `data` from the front. No count from the file is trusted before it is checked against the bytes left."""

    def __init__(self, data: bytes) -> None:
        self.data = data
        self.position = 0
        self.section = ""
        self.binary = False
        self.byte_order: Literal["<", ">"] = "<"
        self.size_bytes = 8
        self._line_start = 0

    def place(self) -> str:
        """Where the cursor is, for a message."""
        at = min(self.position, len(self.data))
        lines = max(self.data.count(end, 0, at) for end in (b"\n", b"\r")) + 1
        place = f"byte {at}" if self.binary else f"line {lines}"
        return f"{place}, in ${self.section}" if self.section else place

    def line(self) -> bytes:
        """The next line that is not blank, stripped; empty at the end of the file."""
        match = _LINE.match(self.data, self.position)
        assert match is not None
        self._line_start, self.position = match.start(1), match.end()
        return match[1].strip()

    def unexpected_line(self, expected: str) -> MeshError:
        """The error for a line just read that is not what it should be."""
        self.position = self._line_start
        return self.unexpected(expected)

    def unexpected(self, expected: str) -> MeshError:
        """The error for a next word that is not what it should be."""
        match = _WORD.match(self.data, self.position)
        assert match is not None
        if not match[1]:
            return MeshError(f"expected {expected}, but the file ends here: it is truncated")
        return MeshError(f"expected {expected}, found {match[1].decode('latin-1')!a}")

    def section_end(self) -> int:
        """The position of the line that closes the current section."""
        end = self.data.find(b"$End" + self.section.encode("latin-1"), self.position)
        if end < 0:
            raise MeshError(f"$End{self.section} is missing: the file is truncated")
        return end

    def check_count(self, count: int, what: str, bytes_each: int = 1) -> int:
        """Return `count` if the rest of the file could hold that many items."""
        left = len(self.data) - self.position
        if count < 0:
            raise MeshError(f"the number of {what} is negative ({count})")
        if count * bytes_each > left:
            raise MeshError(
                f"{count} {what} are announced, but only {left} bytes follow: the file is truncated or a count is wrong"
            )
        return count

    def count(self, what: str, as_text: bool = False) -> int:
        """The number of items that follow. MSH 2 has it on a line of text even in binary files."""
        if not as_text:
            return self.check_count(int(self.sizes(1)[0]), what)
        line = self.line()
        if not line.isdigit() or len(line) > 18:
            raise self.unexpected_line(f"the number of {what}")
        return self.check_count(int(line), what)

    def integers(self, count: int) -> np.ndarray:
        """`count` values of C's int, as int64."""
        return self.records(count, "i4").astype(np.int64) if self.binary else self.text(count, np.int64)

    def sizes(self, count: int) -> np.ndarray:
        """`count` values of C's size_t, as int64. It may be a read-only view of the file."""
        if self.binary:
            return self.records(count, "i8" if self.size_bytes == 8 else f"u{self.size_bytes}").astype(
                np.int64, copy=False
            )
        return self.text(count, np.int64)

    def floats(self, count: int) -> np.ndarray:
        """`count` doubles."""
        return self.records(count, "f8").astype(np.float64) if self.binary else self.text(count, np.float64)

    def records(self, count: int, layout: str | np.dtype) -> np.ndarray:
        """A view of `count` binary items."""
        dtype = np.dtype(layout).newbyteorder(self.byte_order)
        values = np.frombuffer(self.data, dtype, self.check_count(count, "values", dtype.itemsize), self.position)
        self.position += values.nbytes
        return values

    def text(self, count: int, dtype: type) -> np.ndarray:
        """`count` numbers written as text."""
        values = self._parse(self.check_count(count, "values", 2), dtype)
        if len(values) < count:
            raise self.unexpected("an integer" if dtype is np.int64 else "a number")
        return values

    def rest_of_section(self, dtype: type) -> np.ndarray:
        """All that is left of the section: its numbers if it is text, else a view of its 4-byte words."""
        end = self.section_end()
        if self.binary:
            return self.records((end - self.position) // 4, "i4")
        values = self._parse((end - self.position) // 2 + 1, dtype)
        if self.position != end:
            raise self.unexpected("an integer" if dtype is np.int64 else "a number")
        return values

    def skip_numbers(self, count: int) -> None:
        """Pass over `count` numbers of text, or as many as there are."""
        self._parse(count, np.float64)

    def _parse(self, limit: int, dtype: type) -> np.ndarray:
        values: np.ndarray = np.empty(limit, dtype)
        parse = parse_integers if dtype is np.int64 else parse_floats
        found, self.position = parse(self.data, self.position, values)
        return values[:found]
