"""Compressed files and zip archives, opened as a stream of the text inside."""

import posixpath
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from mpimine.base.errors import InputError, listing
from mpimine.tables.paths import format_by_name

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",  # the second is a skippable frame, as pzstd writes
    "xz": rb"\xfd7zXZ\x00",
    "bzip2": rb"BZh[1-9](?:1AY&SY|\x17\x72\x45\x38\x50\x90)",
    "zip": rb"PK\x03\x04|PK\x05\x06",
}
_NOT_TEXT = {
    "an HDF5 file": rb"(?:.{512}|.{1024}|.{2048})?\x89HDF\r\n\x1a\n",
    "a Parquet file": rb"PAR1[\x00-\x08\x15]",
    "a netCDF-3 file": rb"CDF[\x01\x02\x05]",
    "a workbook": rb"\xd0\xcf\x11\xe0",
    "a workbook or another archive": _COMPRESSIONS["zip"],
    "a tar archive": rb".{257}ustar(?:\x00|  \x00)",
    "another compressed file": b"|".join(_COMPRESSIONS.values()),
}
_ABOUT = re.compile(r"(read[-_ ]?me|licen[cs]e|copying|citation|changelog)([-_. ].*)?", re.IGNORECASE)


def compression_of(head: bytes) -> str | None:
    """The name of the compression that a file's first 10 bytes show, if any."""
    return next((name for name, magic in _COMPRESSIONS.items() if re.match(magic, head)), None)


def require_text(path: str, head: bytes) -> None:
    """Refuses a compressed file by the first bytes of its content, if they are those of another format."""
    for content, magic in _NOT_TEXT.items():
        if re.match(magic, head, re.DOTALL):
            raise InputError(f"{path} holds {content}, and only text is read while compressed. Unpack it first.")


def choose_member(path: str, wanted: str | None) -> str:
    """The data file of a zip archive. `wanted` is its path there, or its name with or without the extension."""
    import zipfile

    with zipfile.ZipFile(path) as archive:
        members = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
    files = [name for name in members if not re.search(r"(^|/)(__MACOSX/|\.[^./]|~\$)", name)]
    data = [name for name in files if not _ABOUT.fullmatch(posixpath.basename(name))]
    data = [name for name in data if format_by_name(name)] or data
    if wanted is None:
        chosen = data
    elif wanted in members:
        chosen = [wanted]
    else:
        chosen = [name for name in files if wanted in _short_names(name)]
    if not chosen and not data:
        raise InputError(f"{path} holds no data file. Name another archive.")
    if len(chosen) != 1:
        problem = "several files" if chosen else f"no file {wanted!r}, but these"
        raise InputError(f"{path} holds {problem}: {listing(chosen or data, 30)}. Choose one with --table.")
    if members[chosen[0]].flag_bits & 1:
        raise InputError(f"{path} is protected by a password. Unpack it first.")
    return chosen[0]


@contextmanager
def opened(path: str, compression: str | None, member: str | None) -> Iterator[Any]:
    """A binary stream of the content. Reading one that is cut short raises an error."""
    stream: Any
    if member is not None:
        import zipfile

        with zipfile.ZipFile(path) as archive:
            try:
                stream = archive.open(member)  # it keeps the file open
            except NotImplementedError:
                raise InputError(f"{path} is compressed by a method that is not read. Unpack it first.") from None
    elif compression == "xz":
        import lzma

        stream = lzma.LZMAFile(path)  # noqa: SIM115 - closed below
    elif compression == "bzip2":
        import bz2

        stream = bz2.BZ2File(path)
    elif compression:
        stream = pa.input_stream(path, compression=compression)
    else:
        stream = open(path, "rb")  # noqa: SIM115 - closed below
    with stream:
        yield stream


def _short_names(member: str) -> tuple[str, str]:
    name = posixpath.basename(member)
    return name, posixpath.splitext(name)[0]
