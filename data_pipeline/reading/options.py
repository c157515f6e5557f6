"""Settings that settle what a file leaves ambiguous."""

import codecs
from argparse import ArgumentParser, Namespace
from dataclasses import dataclass, fields
from typing import Self

from data_pipeline.errors import InputError, require_choice

DATE_ORDERS = ("dmy", "mdy")
DECIMALS = ("point", "comma")


@dataclass(frozen=True)
class ReadOptions:
    """Each is detected from the file when left as None."""

    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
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

    @classmethod
    def from_args(cls, args: Namespace) -> Self:
        return cls(**{field.name: getattr(args, field.name) for field in fields(cls)})
