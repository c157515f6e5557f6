"""Find the files inside folders and archives, and stream them within stated limits.

Nothing is ever extracted under a member's name, so a name such as ../x is only a label.
"""

import bz2
import glob
import gzip
import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO, Any

from isal import igzip_lib

from data_pipeline.errors import InputError
from data_pipeline.reading.zips import InnerZips, open_member
from data_pipeline.runtime.outputs import STUDY_BUILD

MAX_NESTING = 4  # deeper than published archives go, and it stops one that contains itself
MAX_MEMBERS = 10_000  # decades of daily files
MAX_UNPACKED = 16 << 30  # bytes: a larger table would not fit in most machines' memory
MAX_RATIO = 200  # tables compress about tenfold, and zip bombs a thousandfold
ALWAYS_ALLOWED = 64 << 20  # bytes that do no harm, however well they compress
BLOCK = 4 << 20  # bytes: few reads, and little memory for each
SYNTHETIC_MARK = b"Synthetic data written by melo's demo generator."
WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".xlsb", ".ods")
NOT_DATA = (".pdf", ".doc", ".docx", ".htm", ".html", ".md", ".json", ".toml", ".png", ".jpg", ".xml", ".part")
_DOCUMENTS = (*WORKBOOKS, ".docx", ".pptx", ".odt", ".npz", ".whl", ".jar")
# A step of a route that is not a member's number: how such a stream begins, and how it is opened.
_STREAMS: dict[int, tuple[bytes, Any]] = {
    -1: (rb"\x1f\x8b", gzip.open),
    -2: (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    -3: (rb"\xfd7zXZ\0", lzma.open),
}
_PACKED = re.compile(r"\.(gz|bz2|xz)$", re.IGNORECASE)
_DAMAGE: tuple[Any, ...] = (
    zipfile.BadZipFile, zlib.error, igzip_lib.IsalError, lzma.LZMAError, EOFError, struct.error,
    UnicodeDecodeError, OverflowError,
)  # fmt: skip


@dataclass(frozen=True)
class Source:
    """A file on disk, or one inside it: `route` holds a member's number for each archive passed."""

    path: Path
    name: str
    route: tuple[int, ...] = ()
    modified: float = 0.0
    synthetic: bool = False
    inner: InnerZips = field(default_factory=InnerZips, compare=False, repr=False)

    @property
    def basename(self) -> str:
        return _PACKED.sub("", PurePosixPath(self.name.replace("\\", "/")).name.lower())

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.name}: {problem}")

    def head(self, size: int) -> bytes:
        with self._opened() as stack:
            return self._stream(self.route, stack).read(size)

    def blocks(self) -> Iterator[bytes]:
        with self._opened() as stack:
            yield from self._limited(self._stream(self.route, stack))

    def read(self) -> bytes:
        if self.route:  # measured first, so that a file past the limit is refused before it is held
            sum(map(len, self.blocks()))
        return b"".join(self.blocks())

    def check_packed_size(self) -> None:
        """A workbook is a zip too, and its reader would unpack it without limit."""
        if self.head(2) == b"PK":
            self._members()

    def _limit(self) -> int:
        return min(MAX_UNPACKED, max(ALWAYS_ALLOWED, MAX_RATIO * self.path.stat().st_size))

    def _too_large(self) -> InputError:
        return self.error(
            f"it unpacks to more than {self._limit() >> 20:,} MiB (the limit is {MAX_RATIO} times "
            f"the packed size, and {MAX_UNPACKED >> 30} GiB). If it is genuine, unpack or split it."
        )

    def _limited(self, stream: IO[bytes]) -> Iterator[bytes]:
        allowed = self._limit()
        while block := stream.read(BLOCK):
            allowed -= len(block)
            if allowed < 0:
                raise self._too_large()
            yield block

    def _stream(self, route: tuple[int, ...], stack: ExitStack) -> IO[bytes]:
        if not route:
            return stack.enter_context(self.path.open("rb"))
        if route[-1] in _STREAMS:
            return stack.enter_context(_STREAMS[route[-1]][1](self._stream(route[:-1], stack)))
        archive = self._zip(route[:-1], stack)
        return stack.enter_context(open_member(archive, archive.infolist()[route[-1]]))

    def _zip(self, route: tuple[int, ...], stack: ExitStack) -> zipfile.ZipFile:
        if not route:
            return stack.enter_context(zipfile.ZipFile(self._stream(route, stack)))
        return stack.enter_context(self.inner.open(route, lambda: self._limited(self._stream(route, stack))))

    @contextmanager
    def _opened(self) -> Iterator[ExitStack]:
        """Closes what is opened on the stack, and gives damage one message."""
        with ExitStack() as stack:
            try:
                yield stack
            except InputError:
                raise
            except RuntimeError as error:  # zipfile's word for a password or an unknown method
                cause = "it has a password" if "password" in str(error) else str(error)
                raise self.error(f"it cannot be unpacked ({cause}). Unpack it yourself.") from None
            except (*_DAMAGE, OSError, ValueError) as error:
                if isinstance(error, OSError) and error.errno not in (None, 22):
                    raise
                raise self.error(f"the archive is truncated or corrupt ({error}). Download or copy it again.") from None

    def unpacked(self) -> list["Source"]:
        """This file if it is plain, or else every plain file inside it."""
        if self.basename.endswith(_DOCUMENTS) and (
            not _PACKED.search(self.name) or min(self.route[-1:], default=0) < 0
        ):
            return [self]
        magic = self.head(10)
        is_zip = magic[:4] in (b"PK\x03\x04", b"PK\x05\x06", b"PK\x07\x08")
        steps = [step for step, (start, _) in _STREAMS.items() if re.match(start, magic)]
        if not is_zip and not steps:
            if self.basename.endswith(".zip"):
                raise self.error("it is not a zip, but empty or a saved error page. Download it again.")
            return [self]
        if len(self.route) >= MAX_NESTING:
            raise self.error(f"archives are nested more than {MAX_NESTING} deep. Unpack the outer ones.")
        inner = self._members() if is_zip else [replace(self, route=(*self.route, *steps))]
        found: list[Source] = []
        for source in inner:
            found += source.unpacked()
            if len(found) > MAX_MEMBERS:
                raise self.error(f"it holds more than {MAX_MEMBERS:,} files. Split it.")
        return found

    def _members(self) -> list["Source"]:
        with self._opened() as stack:
            archive = self._zip(self.route, stack)
            entries, synthetic = archive.infolist(), archive.comment == SYNTHETIC_MARK
        if len(entries) > MAX_MEMBERS:
            raise self.error(f"it holds more than {MAX_MEMBERS:,} files. Split it.")
        if sum(entry.file_size for entry in entries) > self._limit():
            raise self._too_large()
        return [
            Source(
                self.path,
                f"{self.name}/{entry.filename}",
                (*self.route, number),
                _timestamp(entry),
                self.synthetic or synthetic,
                self.inner,
            )
            for number, entry in enumerate(entries)
            if not entry.filename.endswith("/") and not is_litter(entry.filename)
        ]


def _timestamp(entry: zipfile.ZipInfo) -> float:
    try:
        return datetime(*entry.date_time).timestamp()
    except (ValueError, OverflowError):
        return 0.0


def is_litter(name: str) -> bool:
    """What operating systems and editors leave beside real files."""
    parts = name.replace("\\", "/").lower().split("/")
    return "__macosx" in parts or parts[-1] in ("thumbs.db", "desktop.ini") or parts[-1].startswith((".", "~$"))


def source_at(path: Path, name: str | None = None) -> Source:
    if not path.is_file():
        problem = "it is a folder. Name one file." if path.is_dir() else "no such file. Check the path."
        raise InputError(f"{path}: {problem}")
    return Source(path.resolve(), name or str(path), modified=path.stat().st_mtime)


def files_at(path: Path) -> list[Source]:
    """One file, the files in a folder, or those that a pattern such as data/*.csv matches."""
    if path.is_dir():
        found = [replace(source, name=str(path / source.name)) for source in files_under(path)]
    elif not path.exists() and re.search(r"[*?\[]", str(path)):
        matches = map(Path, sorted(glob.glob(str(path), recursive=True)))  # noqa: PTH207
        found = [source_at(match) for match in matches if match.is_file() and not is_litter(match.name)]
    else:
        return [source_at(path)]
    if not found:
        raise InputError(f"{path}: no file is there. Check the path.")
    return found


def files_under(root: Path, leave_out: Path | None = None) -> list[Source]:
    """Every file in a folder, apart from litter and our own output, named from the folder."""
    if root.is_file():
        return [source_at(root, root.name)]
    if not root.is_dir():
        raise InputError(f"{root}: no such folder. Give the folder that holds the SEC files.")
    found = []
    visited = {leave_out.resolve()} if leave_out else set()
    for folder, subfolders, names in os.walk(root, followlinks=True, onerror=_raise):
        here = Path(folder)
        visited.add(here.resolve())
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if not is_litter(name)
            and (here / name).resolve() not in visited
            and not (here / name / STUDY_BUILD).is_dir()
        ]
        found += [
            source_at(here / name, (here / name).relative_to(root).as_posix()) for name in names if not is_litter(name)
        ]
    return sorted(found, key=lambda source: source.name)


def _raise(error: OSError) -> None:
    raise error
