"""Read the members of a zip quickly, and those of a zip inside a zip without unpacking it again for each."""

import copy
import io
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from isal import igzip_lib, isal_zlib

_IN_MEMORY = 4 << 20  # bytes: a larger inner zip waits in a temporary file
_WORTH_KEEPING = 16 << 20  # bytes: a smaller one is unpacked again at once, and thousands might stay open


@contextmanager
def open_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Iterator[Any]:
    """Like `archive.open`, but isal inflates and checks the member, at twice zlib's speed."""
    if entry.compress_type != zipfile.ZIP_DEFLATED:
        with archive.open(entry) as member:
            yield member
        return
    as_stored = copy.copy(entry)
    as_stored.compress_type, as_stored.file_size = zipfile.ZIP_STORED, entry.compress_size
    del as_stored.CRC  # it is that of the inflated bytes
    with archive.open(as_stored) as packed:
        yield _Inflated(packed, entry)


class _Inflated(io.BufferedIOBase):
    """As in zipfile, a member ends at its stated size, and its checksum is compared there."""

    def __init__(self, packed: Any, entry: zipfile.ZipInfo) -> None:
        self._packed, self._entry = packed, entry
        self._inflater = igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_DEFLATE)
        self._left, self._crc = entry.file_size, 0

    def read(self, size: int | None = -1) -> bytes:
        pieces, size = [], self._left if size is None or size < 0 else size
        while size and self._left:
            is_hungry = self._inflater.needs_input
            data = self._packed.read1(size) if is_hungry else b""
            pieces.append(piece := self._inflater.decompress(data, min(size, self._left)))
            self._crc, size = isal_zlib.crc32(piece, self._crc), size - len(piece)
            has_ended = self._inflater.eof or (is_hungry and not data and not piece)
            self._left = 0 if has_ended else self._left - len(piece)
        if not self._left and self._crc != self._entry.CRC:
            raise zipfile.BadZipFile(f"Bad CRC-32 for file {self._entry.filename!r}")
        return b"".join(pieces)


class InnerZips:
    """The zips inside one file. The last large one stays unpacked for as long as that file's sources are in use."""

    def __init__(self) -> None:
        self._idle: dict[tuple[int, ...], IO[bytes]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return InnerZips, ()  # an open file cannot travel to another process

    @contextmanager
    def open(self, route: tuple[int, ...], blocks: Callable[[], Iterable[bytes]]) -> Iterator[zipfile.ZipFile]:
        """A zip is read from its end, which a stream cannot offer cheaply, so it is copied. A copy has one reader."""
        with ExitStack() as stack:
            if file := self._idle.pop(route, None):
                stack.enter_context(file)
            else:
                file = stack.enter_context(tempfile.SpooledTemporaryFile(_IN_MEMORY))
                for block in blocks():
                    file.write(block)
            with zipfile.ZipFile(file) as archive:
                yield archive
            if file.seek(0, io.SEEK_END) >= _WORTH_KEEPING:
                self._close_idle()
                if self._idle.setdefault(route, file) is file:
                    stack.pop_all()

    def _close_idle(self) -> None:
        for route in list(self._idle):
            if file := self._idle.pop(route, None):
                file.close()

    __del__ = _close_idle
