"""Where text comes from: a plain file that ranks can share, or a stream that only one can read."""

from __future__ import annotations

import codecs
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

from mpimine.base.errors import InputError
from mpimine.base.reading import Stamp
from mpimine.base.settings import Reading
from mpimine.kernels.files import is_ascii
from mpimine.tables.paths import Format
from mpimine.tables.text.streams import archives

CHUNK_BYTES = 4 << 20
MAX_LINE_BYTES = 8 << 20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SINGLE_BYTE = ("cp125", "iso8859", "mac-", "koi8", "cp437", "cp85", "cp866", "ascii")
GUESSED_CODE_PAGE = "cp1252"


@dataclass(frozen=True)
class TextSource:
    """A file, and how to get at the bytes of its text."""

    stamp: Stamp
    compression: str | None = None
    encoding: str | None = None  # None: UTF-8, or the guessed code page where that fails
    sheet: str | None = None  # set for a workbook
    member: str | None = None  # set for a zip archive
    notes: tuple[str, ...] = ()

    @classmethod
    def from_file(
        cls, stamp: Stamp, format: Format, options: Reading, likely_encoding: str | None = None
    ) -> TextSource:
        """Detects the compression and the encoding from the first 4 KiB, and chooses the sheet or the zip member.

        With a `likely_encoding`, a text that does not show its own is read up to the first byte that is not UTF-8.
        """
        if format == "excel":
            from mpimine.tables.text.streams.excel import choose_sheet

            sheet, notes = choose_sheet(stamp.path, options.table)
            return cls(stamp, None, "utf-8", sheet, notes=notes)
        with open(stamp.path, "rb") as file:
            compression = archives.compression_of(file.read(10))
        member = archives.choose_member(stamp.path, options.table) if compression == "zip" else None
        with archives.opened(stamp.path, compression, member) as stream:
            head = stream.read(4096)
        if compression:
            archives.require_text(stamp.path, head)
        declared = "utf-8" if options.encoding == "utf-8-sig" else options.encoding
        source = cls(stamp, compression, declared or _marked_encoding(head), member=member)
        if not likely_encoding or source.encoding or (likely_encoding.startswith("utf") and b"\0" not in head):
            return source
        try:
            deque(codecs.iterdecode(source.chunks(), "utf-8"), maxlen=0)
        except UnicodeError:
            note = f"it is not UTF-8 and is read as {likely_encoding}, as the mined data was. --encoding names another."
            return replace(source, encoding=likely_encoding, notes=(note,))
        return source

    @property
    def path(self) -> str:
        return self.stamp.path

    @property
    def is_recoded(self) -> bool:
        """Whether `chunks` turns it into UTF-8, because its bytes cannot be searched for ASCII."""
        return self.encoding not in (None, "utf-8") and not str(self.encoding).startswith(_SINGLE_BYTE)

    @property
    def is_stream(self) -> bool:
        return self.compression is not None or self.is_recoded or self.sheet is not None

    def chunks(self) -> Iterator[bytes]:
        """The text from its start, unpacked, in chunks of about `CHUNK_BYTES` that may end anywhere."""
        if self.sheet is not None:
            from mpimine.tables.text.streams.excel import sheet_as_text

            yield from sheet_as_text(self.path, self.sheet)
            return
        decoder = codecs.getincrementaldecoder(self.encoding or "")() if self.is_recoded else None
        try:
            with archives.opened(self.path, self.compression, self.member) as stream:
                while chunk := stream.read(CHUNK_BYTES):
                    yield decoder.decode(chunk).encode() if decoder else chunk
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError as error:
            raise self._undecodable() from error

    def to_utf8(self, data: bytes) -> tuple[bytes, str | None]:
        """(whole lines of `chunks` as UTF-8, the encoding that was guessed if they are not ASCII)."""
        if is_ascii(data) or self.is_recoded:
            return data, None
        try:
            text = data.decode(self.encoding or "utf-8")
            if not self.encoding:
                return data, "utf-8"
            return (data if self.encoding == "utf-8" else text.encode()), None
        except UnicodeError as error:
            if self.encoding or not data.decode(errors="ignore").isascii():
                raise self._undecodable() from error
        try:
            return data.decode(GUESSED_CODE_PAGE).encode(), GUESSED_CODE_PAGE
        except UnicodeError as error:
            raise self._undecodable() from error

    def _undecodable(self) -> InputError:
        return undecodable(self.path, self.encoding)


def line_too_long(path: str) -> InputError:
    """The error for a row of more than `MAX_LINE_BYTES`."""
    return InputError(
        f"{path} has a row of more than {MAX_LINE_BYTES >> 20} MiB, which is the limit. "
        "Look for a quote that is never closed, or for missing line ends."
    )


def undecodable(path: str, encoding: str | None) -> InputError:
    """The error for text that is not in `encoding`, or with None in no encoding that is detected."""
    expected = f"valid {encoding}" if encoding else "in one encoding that can be detected"
    return InputError(f"{path} is not {expected}. Name its encoding with --encoding, such as cp1250 or latin-1.")


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in every other byte.
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
