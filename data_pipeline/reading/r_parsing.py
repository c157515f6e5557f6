"""Parse an R file once, with the kinds of object that rdata leaves out."""

import io
from collections.abc import Callable
from functools import partial
from typing import Any

from data_pipeline.reading.failures import check_cells
from data_pipeline.reading.sources import Source

_LONGEST_SEQUENCE = 100_000_000  # R stores 1:n in a few bytes, and this many take 800 MB to expand
_RAW, _BASE_NAMESPACE, _UNBOUND, _NULL = 24, 250, 252, 254  # R's numbers for these kinds of object
_MOST_KEPT = 3  # a study looks at the headings of its panel and of a few joined tables before it reads any
_kept: dict[Source, tuple[tuple[int, int], Any]] = {}


def parsed(source: Source) -> Any:
    """Parsing is slow, and headings are asked for before columns, so the result is kept until `release`."""
    status = source.path.stat()
    version = status.st_mtime_ns, status.st_size
    kept = _kept.get(source)
    if kept is None or kept[0] != version:
        _kept[source] = kept = version, _parse(source)
        for oldest in list(_kept)[:-_MOST_KEPT]:
            release(oldest)
    return kept[1]


def release(source: Source) -> None:
    _kept.pop(source, None)


def _parse(source: Source) -> Any:
    from rdata import parser

    content = source.read()
    if not content.startswith((b"RD", b"X\n", b"A\n", b"A\r\n", b"B\n")):
        raise ValueError("it does not begin as R's files do")
    expanders = {name: partial(_bounded, source, name, expand) for name, expand in parser.DEFAULT_ALTREP_MAP.items()}
    try:
        return parser.parse_data(content, altrep_constructor_dict=expanders)
    except (NotImplementedError, ValueError):
        if not content.startswith((b"RDX", b"X\n")):
            raise
    return _parse_rare_objects(memoryview(content)[content.index(b"X\n") + 2 :], expanders)


def _bounded(source: Source, name: bytes, expand: Callable[[Any], Any], state: Any) -> Any:
    """R stores 1:n as three numbers, whatever n is."""
    if name.startswith(b"compact"):
        check_cells(source, int(state.value[0]), _LONGEST_SEQUENCE)
    return expand(state)


def _parse_rare_objects(content: memoryview, expanders: Any) -> Any:
    """Slower than rdata's own parser, since it looks at the kind of each object first."""
    from rdata.parser._parser import RObject, parse_r_object_info
    from rdata.parser._xdr import ParserXDR

    class Parser(ParserXDR):
        def parse_R_object(
            self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: Any = None
        ) -> Any:
            if info_int in (None, 0, _RAW):
                flags = int.from_bytes(self.file.read(4))
                if flags in (_BASE_NAMESPACE, _UNBOUND):
                    return RObject(parse_r_object_info(_NULL), None, None)
                if flags & 0xFF == _RAW:
                    info, value = parse_r_object_info(flags), self.parse_string(self.parse_int())
                    attributes = self.parse_R_object(reference_list, bytecode_rep_list) if info.attributes else None
                    return RObject(info, value, attributes)
                self.file.seek(-4, io.SEEK_CUR)
            return super().parse_R_object(reference_list, bytecode_rep_list, info_int)

    reader = Parser(content, expand_altrep=True, altrep_constructor_dict=expanders)
    found = reader.parse_all()
    reader.check_complete()
    return found
