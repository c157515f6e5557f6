"""What the readers of binary formats share: one message for a damaged file, and a limit on size."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from data_pipeline.errors import InputError, nearest
from data_pipeline.reading.options import ReadOptions
from data_pipeline.reading.sheet import Layout, Recogniser
from data_pipeline.reading.sources import Source

MAX_CELLS = 2_000_000_000  # 16 GB as doubles, which is more than most machines can spare


@contextmanager
def readable(source: Source, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except ImportError as error:
        raise source.error(f"reading {kind} files needs {error.name}. Run: pip install {error.name}") from None
    except MemoryError:
        raise source.error("it does not fit in memory, or is damaged. Save fewer columns, or copy it again.") from None
    except BaseException as error:  # each library has its own errors, and Rust's panics are not Exceptions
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


def chosen(source: Source, names: Sequence[str], options: ReadOptions) -> Sequence[str]:
    """The sheets or frames that --sheet allows."""
    if options.sheet and options.sheet not in names:
        raise source.error(f"it has no sheet {options.sheet!r}. {nearest(options.sheet, names)}")
    return [options.sheet] if options.sheet else names
