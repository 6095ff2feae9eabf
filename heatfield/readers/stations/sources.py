"""The files that a path names, on a disk or at a URL, with archives opened up."""

import bz2
import gzip
import io
import os
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import fsspec
import pyarrow as pa

from heatfield.errors import InputError, redact
from heatfield.readers.files import source_files
from heatfield.readers.stations import limits

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]
SUFFIXES = (
    ".csv",
    ".tsv",
    ".tab",
    ".txt",
    ".dat",
    ".dly",
    ".xlsx",
    ".xlsm",
    ".parquet",
    ".pq",
    ".zip",
    ".gz",
    ".bz2",
)
# Hidden files, a spreadsheet's lock, and what a DWD archive holds besides the readings and the places.
_IGNORED = re.compile(r"[._]|~\$|Metadaten_(?!Geographie)|readme", re.IGNORECASE)
_DAMAGE = (EOFError, zipfile.BadZipFile, zlib.error, pa.ArrowException, ParseError, NotImplementedError)


@dataclass(frozen=True)
class Source:
    """A file, or a `member` of a zip archive. It is `found` if it merely lay in a folder or an archive."""

    url: str
    member: str | None = None
    found: bool = False

    def __str__(self) -> str:
        return redact(self.url) + (f" ({self.member})" if self.member else "")

    @property
    def stem(self) -> str:
        name = posixpath.basename(
            self.member or self.url.partition("?")[0] if "://" in self.url else self.member or self.url
        )
        return posixpath.splitext(re.sub(r"\.(gz|bz2)$", "", name))[0]

    @cached_property
    def start(self) -> bytes:
        with self.open() as raw:
            return raw.read(1024)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes, unpacked. Damage that shows while they are read is reported by the file's name."""
        try:
            with ExitStack() as stack:
                raw: Any = stack.enter_context(_open(self.url))
                if self.member is not None:
                    raw = stack.enter_context(zipfile.ZipFile(raw).open(self.member))
                mark = raw.read(10)
                raw.seek(0)
                if mark.startswith(b"\x1f\x8b"):
                    raw = gzip.open(raw)  # noqa: SIM115
                elif mark.startswith(b"BZh") and mark.endswith(b"1AY&SY"):
                    raw = bz2.open(raw)  # noqa: SIM115
                yield raw
        except (OSError, *_DAMAGE) as error:
            cause = getattr(error, "strerror", None) or redact(str(error))
            raise InputError(
                f"{self} cannot be read: {cause}. Check that it is whole and that you may read it."
            ) from None


def _open(url: str) -> Any:
    if "://" not in url:
        return open(url, "rb")
    files, path = fsspec.url_to_fs(url)
    file = files.open(path, "rb")
    if url.startswith("http"):  # a plain web server may not serve parts of a file
        with file:
            return io.BytesIO(file.read())
    return file


def _size(url: str) -> int:
    if "://" not in url:
        return os.path.getsize(url)
    files, path = fsspec.url_to_fs(url)
    return int(files.size(path) or 0)


def _is_table(name: str) -> bool:
    return name.lower().endswith(SUFFIXES) and not _IGNORED.match(posixpath.basename(name))


def _files(path: str) -> list[Source]:
    urls = source_files(path)
    if (
        len(urls) == 1
        and urls[0].rstrip("/").endswith(posixpath.basename(path.rstrip("/")))
        and "*" not in path
    ):
        named = not _is_folder(urls[0])
        if named:
            return [Source(urls[0])]
    return [Source(url, found=True) for url in urls if _is_table(url)]


def _is_folder(url: str) -> bool:
    return os.path.isdir(url)


def sources(paths: Paths) -> list[Source]:
    listed = (
        [paths] if isinstance(paths, str | os.PathLike) or not isinstance(paths, Iterable) else list(paths)
    )
    if not listed or not all(isinstance(path, str | os.PathLike) for path in listed):
        raise InputError(
            f"Stations are read from a path or a list of paths, not from a {type(paths).__name__}."
        )
    files: dict[str, Source] = {}
    for path in map(os.fspath, listed):
        if not (found := _files(path)):
            raise InputError(f"{redact(path)} holds no station table: none ends in {', '.join(SUFFIXES)}.")
        files |= {source.url: source for source in found}
    _refuse_past(
        limits.MAX_BYTES, sum(map(_size, files)), f"The station files, such as {next(iter(files.values()))},"
    )
    return [member for source in files.values() for member in unpacked(source)]


def unpacked(source: Source) -> list[Source]:
    """The tables in a zip archive; any other file stands for itself."""
    if not source.start.startswith(b"PK\x03\x04"):
        return [source]
    with source.open() as raw:
        sizes = {member.filename: member.file_size for member in zipfile.ZipFile(raw).infolist()}
    if "xl/workbook.xml" in sizes:
        _refuse_past(limits.MAX_WORKBOOK_BYTES, sum(sizes.values()), f"The sheets of {source}")
        return [source]
    _refuse_past(limits.MAX_BYTES, sum(sizes.values()), f"The files in {source}")
    members = [
        replace(source, member=name, found=True)
        for name in sizes
        if _is_table(name) and not name.endswith(".zip")
    ]
    if not members and not source.found:
        raise InputError(
            f"{source} holds no station table. Stations are read from CSV, TSV, xlsx or Parquet."
        )
    return members


def _refuse_past(limit: int, size: int, what: str) -> None:
    if size > limit:
        raise InputError(
            f"{what} take {size / 1e9:,.1f} GB, and the limit is {limit / 1e9:g} GB. Keep only the dates and the "
            "stations that the study needs."
        )
