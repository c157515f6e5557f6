"""What the readers of binary formats share: one message for a damaged file, and a limit on size."""

import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pyarrow as pa

from data_pipeline.errors import InputError, is_out_of_memory, nearest
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Recogniser
from data_pipeline.reading.sources import Source

MAX_CELLS = 2_000_000_000  # 16 GB as doubles, which is more than most machines can spare
_BYTES_A_CELL = 12  # eight for a number, and half as much again for the buffers that decode it


@contextmanager
def readable(source: Source, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError as error:
        raise source.error(f"reading {kind} files needs {error.name}. Run: pip install {error.name}") from None
    except BaseException as error:  # each library has its own errors, and Rust's panics are not Exceptions
        if is_out_of_memory(error):
            raise source.error(
                "it does not fit in memory, or is damaged. Allow more memory, save less data, or copy it again."
            ) from None
        cause = str(error).splitlines()[0][:120] if str(error).strip() else type(error).__name__
        raise source.error(f"it is not a readable {kind} file ({cause}). Save or copy it again.") from None


def layout_of(source: Source, names: list[str], recognise: Recogniser) -> Layout | None:
    try:
        return recognise(names)
    except InputError as error:
        raise source.error(str(error)) from None


def check_cells(source: Source, cells: int, most: int = MAX_CELLS) -> None:
    """A few bytes can declare a table that would fill the memory."""
    if cells > most:
        raise source.error(
            f"it declares {cells:,} cells, more than the limit of {most:,}. If it is genuine, split it, or remove "
            "empty rows and columns."
        )


def check_room(cells: int) -> None:
    """Raise MemoryError now, since Arrow's C++ may abort the process if memory runs out while it reads.

    Under a cap on address space, as clusters set, Arrow's own allocator would reserve a gigabyte of it at once.
    """
    if sys.platform != "win32":
        import resource

        if resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY:
            pa.set_memory_pool(pa.system_memory_pool())
    np.empty(cells * _BYTES_A_CELL, np.uint8)  # never written to, so it costs nothing


def chosen(source: Source, names: Sequence[str], options: ReadOptions) -> Sequence[str]:
    """The sheets or frames that --sheet allows."""
    if options.sheet and options.sheet not in names:
        raise source.error(f"it has no sheet {options.sheet!r}. {nearest(options.sheet, names)}")
    return [options.sheet] if options.sheet else names
