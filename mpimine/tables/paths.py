"""From what the user typed to a list of files, and the format of each."""

import glob
import os
import re
from collections.abc import Iterator, Sequence
from typing import Literal

from mpimine.base.errors import InputError
from mpimine.base.reading import reading
from mpimine.tables.lakes import refuse_files_of_lakes, refuse_lake

Format = Literal["hdf5", "parquet", "excel", "text"]

_COMPRESSED = (".gz", ".zst", ".zstd", ".xz", ".bz2", ".zip")
_EXTENSIONS: dict[str, Format] = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".he5", ".nc", ".nc4"), "hdf5"),
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "excel"),
    **dict.fromkeys((".csv", ".tsv", ".tab", ".psv", ".txt", ".dat", ".data", *_COMPRESSED), "text"),
}
_DOCUMENTATION = r"(?i)(README|LICEN[CS]E)(\..*)?"
_UNSUPPORTED_MAGIC = {
    b"CDF\x01": "netCDF-3", b"CDF\x02": "netCDF-3", b"CDF\x05": "netCDF-3", b"\x0e\x03\x13\x01": "HDF4",
    b"ARROW1": "Arrow IPC", b"SQLite format 3": "SQLite", b"\x93NUMPY": "NumPy", b"%PDF-": "PDF",
    b"7z\xbc\xaf": "7-Zip",
}  # fmt: skip


def find_files(patterns: Sequence[str]) -> tuple[list[str], list[str]]:
    """Expands files, folders and glob patterns. Returns the data files in order, and the files passed over."""
    files: list[str] = []
    passed_over: list[str] = []
    for pattern in patterns:
        matches = (
            [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True), key=_natural_order)
        )
        if not matches:
            raise InputError(f"no such file: {pattern}. Check the path; the working folder is {os.getcwd()}.")
        for path in matches:
            if os.path.isdir(path):
                data, other = _data_in(path)
                files += data
                passed_over += other
            elif not os.path.isfile(path):
                raise InputError(f"{path} is not a regular file. Tables are read more than once: save it first.")
            elif path == pattern or not _is_marker(os.path.basename(path)):
                files.append(path)
    if not files:
        raise InputError(f"{', '.join(patterns)} holds no data files. Name HDF5, Parquet or text files.")
    if len(files) > 1 or files[0] not in patterns:  # one file that is named by itself is only warned about
        refuse_files_of_lakes(path for path in files if format_by_name(path) in ("parquet", None))
    seen: dict[str, str] = {}
    for path in files:
        if (real := os.path.realpath(path)) in seen:
            raise InputError(f"{path} is named twice, so its rows would count twice. Name it once.")
        seen[real] = path
    return files, passed_over


def format_by_name(path: str) -> Format | None:
    """The format that the extension suggests, if any. The file is not opened."""
    return _EXTENSIONS.get(os.path.splitext(path)[1].lower())


def format_of(path: str) -> Format:
    """The format by the first bytes. The name only tells a damaged file from text."""
    with reading(path), open(path, "rb") as file:
        head = file.read(4104)
    named = format_by_name(path)
    if any(head[at : at + 8] == b"\x89HDF\r\n\x1a\n" for at in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if (head.startswith(b"PAR1") and not head[:64].isascii()) or head.startswith(b"PAR1\x15"):
        return "parquet"
    if head.startswith(b"\xd0\xcf\x11\xe0") or (head.startswith(b"PK\x03\x04") and _is_workbook(path)):
        return "excel"
    for magic, name in _UNSUPPORTED_MAGIC.items():
        if head.startswith(magic):
            raise InputError(f"{path} is a {name} file, which is not read. Give HDF5, Parquet or delimited text.")
    return named if named in ("hdf5", "parquet") else "text"


def _is_workbook(path: str) -> bool:
    """Of a zip file, by its members."""
    members = _zip_members(path)
    if not members:
        return format_by_name(path) == "excel"
    return "[Content_Types].xml" in members or {"mimetype", "content.xml"} <= set(members)


def _zip_members(path: str) -> list[str]:
    """Empty for a damaged file, which its reader reports."""
    import zipfile

    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return []


def _is_unpacked(path: str, files: set[str]) -> bool:
    """Whether it is an archive whose contents lie beside it, so that their rows would count twice."""
    stem, extension = os.path.splitext(path)
    if extension.lower() != ".zip":
        return extension.lower() in _COMPRESSED and stem in files
    members = [member for member in _zip_members(path) if format_by_name(member)]
    return any(os.path.join(folder, member) in files for folder in (os.path.dirname(path), stem) for member in members)


def _data_in(folder: str) -> tuple[list[str], list[str]]:
    data, passed_over = [], []
    files = set(_walk(folder))
    for path in sorted(files, key=_natural_order):
        name = os.path.basename(path)
        if _is_unpacked(path, files):
            passed_over.append(path)
        elif (format_by_name(name) or "." not in name) and not (_is_marker(name) or re.fullmatch(_DOCUMENTATION, name)):
            data.append(path)
        elif format_by_name(name) or not _is_marker(name):
            passed_over.append(path)
    return data, passed_over


def _walk(folder: str) -> Iterator[str]:
    refuse_lake(folder)
    with reading(folder):
        entries = list(os.scandir(folder))
    for entry in entries:
        if not entry.is_dir():
            yield entry.path
        elif not _is_marker(entry.name) or "=" in entry.name:
            yield from _walk(entry.path)


def _is_marker(name: str) -> bool:
    """Such as `_SUCCESS`, `.part-0.crc`, and the lock file of an open workbook."""
    return name.startswith(("_", ".", "~$"))


def _natural_order(path: str) -> tuple[list[str | int], str]:
    return [int(piece) if index % 2 else piece for index, piece in enumerate(re.split(r"([0-9]+)", path))], path
