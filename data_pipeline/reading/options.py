"""Settings that settle what a file leaves ambiguous."""

import codecs
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

from data_pipeline.errors import InputError, require_choice

DATE_ORDERS = ("dmy", "mdy")
DECIMALS = ("point", "comma")
WHERE_HELP = 'keep only these rows: sex=2, "state!=2", "year>=1979" or year=1979..1995'


@dataclass(frozen=True)
class ReadOptions:
    """Settle what a file leaves ambiguous. Whatever is left as None is detected from the file.

    Parameters
    ----------
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first in dates such as 03/04/2024 and 03042024.
    decimal : {"point", "comma"}, optional
        The decimal mark of numbers that are stored as text.
    encoding : str, optional
        The code page of the text, such as "cp1250".
    sheet : str, optional
        The sheet of a workbook, or the data frame of an R workspace, to read.
    missing : sequence of str, optional
        Codes that stand for a missing value, such as "-99" or "C". They apply to outcomes and
        covariates, and to a time or cohort that lies outside the periods, but never to units.

    Returns
    -------
    ReadOptions
        Frozen settings, to pass as `options` to `read_table` or `build`.

    Examples
    --------
    >>> ReadOptions(date_order="dmy", missing=[-99, "C"]).missing
    ('-99', 'C')
    """

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        given: Any = () if self.missing is None else self.missing
        codes = given if isinstance(given, Iterable) and not isinstance(given, str) else str(given).split(",")
        object.__setattr__(self, "missing", tuple(filter(None, (str(code).strip() for code in codes))))
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, DECIMALS)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Try utf-8, utf-16 or cp1252.") from None

    @staticmethod
    def add_to(parser: ArgumentParser) -> None:
        group = parser.add_argument_group("for files that are ambiguous")
        group.add_argument("--date-order", choices=DATE_ORDERS, help="how to read 03/04/2024")
        group.add_argument("--decimal", choices=DECIMALS, help="the decimal mark")
        group.add_argument("--encoding", metavar="NAME", help="text encoding, such as cp1250")
        group.add_argument("--sheet", metavar="NAME", help="the workbook sheet to read")
        group.add_argument(
            "--missing",
            action="extend",
            type=lambda text: text.split(","),
            metavar="CODE,..",
            help="codes that mean a missing value, such as -99,C",
        )

    @classmethod
    def from_args(cls, args: Namespace) -> Self:
        return cls(**{field.name: getattr(args, field.name) for field in fields(cls)})
