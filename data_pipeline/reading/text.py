"""Bytes to whole lines of UTF-8, whatever the encoding and line ends."""

import codecs
from collections.abc import Iterable, Iterator
from typing import Any

from data_pipeline.errors import InputError

MAX_LINE = 1 << 20  # bytes: room for tens of thousands of columns, while a file with no line ends is refused early
WINDOWS = "cp1252"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def detect_encoding(head: bytes, given: str | None = None) -> str:
    """A byte-order mark, else the user's word, else the pattern of the bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if given:
        return codecs.lookup(given).name
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return WINDOWS
    return "utf-8"


def encoding_error(name: str, encoding: str) -> InputError:
    return InputError(
        f"{name}: it is not valid {encoding} text. Copy it again if it is damaged, or else save it "
        "as UTF-8 or name its encoding with --encoding."
    )


def decode(content: bytes, name: str) -> str:
    """The text of a small file."""
    encoding = detect_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeError:
        raise encoding_error(name, encoding) from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def whole_lines(blocks: Iterable[bytes], encoding: str, name: str) -> Iterator[bytes]:
    """Yield UTF-8 that ends at a line end outside quotes. Raises UnicodeError on a wrong encoding."""
    decoder = codecs.getincrementaldecoder(encoding)()
    rest, lone_returns = b"", None
    for block in blocks:
        if encoding != "utf-8" or not block.isascii() or decoder.getstate()[0]:
            block = decoder.decode(block).replace("\ufeff", "").encode()
        if lone_returns is None:
            lone_returns = block.count(b"\r", 0, MAX_LINE) > 1.5 * block.count(b"\n", 0, MAX_LINE)
            lone_returns &= b"\r\r\n" not in block[:MAX_LINE]
        if lone_returns:
            block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        text: Any = bytearray().join((rest, block))  # unlike bytes, it can lose its end without another copy
        _check_lines(text, name)
        end = _last_row_end(text)
        rest = bytes(text[end:])
        del text[end:]
        if end:
            yield text
    decoder.decode(b"", final=True)
    if rest := rest.rstrip(b"\x1a"):
        yield rest + b"\n"


def _last_row_end(text: bytes) -> int:
    end = last = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2 and end > max(len(text) - MAX_LINE, 0):
        earlier = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', earlier, end)
        end = earlier
    return last if quotes % 2 else end


def _check_lines(text: bytes, name: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        start = text.rfind(b"\n", start, start + MAX_LINE + 1) + 1
        if not start:
            raise InputError(
                f"{name}: a line is longer than the limit of {MAX_LINE >> 20} MiB, so this is not a "
                "table of rows. Export it again as CSV."
            )
    if b"\0" in text:
        raise InputError(f"{name}: it holds zero bytes, so it is corrupt. Download or copy it again.")
