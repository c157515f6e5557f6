"""A frame of covariates as the matrix that our models need, and back again for the user's own learners."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray


@dataclass(frozen=True)
class Column:
    """Text and categories have `levels`, and a dummy for each unless all are numbers. It is saved as JSON."""

    name: str | int
    dtype: str = "float64"
    levels: list[Any] | None = None
    dummies: bool = False

    @classmethod
    def of(cls, name: Any, values: pd.Series) -> Self:
        name = name if isinstance(name, int) else str(name)
        if values.dtype.kind in "mM" or isinstance(values.dtype, pd.PeriodDtype):
            raise ValueError(f"X's column {name} holds times. Make it the index, or turn it into numbers.")
        if values.dtype.kind in "biu":
            return cls(name, "bool" if values.dtype.kind == "b" else "int64")
        if values.dtype.kind == "f":
            return cls(name)
        levels = [
            level if isinstance(level, int | float) else str(level) for level in pd.Categorical(values).categories
        ]
        dtype = "category" if isinstance(values.dtype, pd.CategoricalDtype) else "object"
        with suppress(ValueError):
            if len({float(level) for level in levels}) == len(levels):
                return cls(name, dtype, levels)
        return cls(name, dtype, list(dict.fromkeys(map(str, levels))), dummies=True)

    @property
    def width(self) -> int:
        return len(self.levels or ()) if self.dummies else 1

    def encode(self, values: pd.Series) -> NDArray[Any]:
        """A missing value becomes NaN, for the caller to refuse."""
        if not self.dummies:
            return np.asarray(values.astype(object).where(values.notna(), np.nan))[:, None]
        codes, missing = pd.Index(self.levels).get_indexer(values.map(str)), values.isna().to_numpy()
        if len(unknown := values[(codes < 0) & ~missing]):
            raise ValueError(
                f"{self.name} is {unknown.iloc[0]!r}, which it never was in the history. Fit the stream again, "
                "with this value among the categories of a pandas Categorical."
            )
        found = np.eye(self.width)[codes]
        found[missing, 0] = np.nan
        return found

    def decode(self, block: NDArray[Any]) -> Any:
        if self.levels is None:
            typed = block[:, 0].astype(self.dtype)
            return typed if (typed == block[:, 0]).all() else block[:, 0]  # a later row may hold a fraction
        if self.dummies:
            values = [self.levels[at] for at in block.argmax(axis=1)]
        else:
            spelling = {float(level): level for level in self.levels}
            values = [spelling.get(number, number) for number in block[:, 0].tolist()]
        if self.dtype == "category":
            return pd.Categorical(values, list(dict.fromkeys([*self.levels, *values])))
        return values


def columns_of(X: Any) -> list[Column]:
    """The columns of a frame, or none for anything else."""
    return [Column.of(name, values) for name, values in X.items()] if isinstance(X, pd.DataFrame) else []


def encoded(columns: list[Column], frame: pd.DataFrame) -> NDArray[Any]:
    return np.hstack([column.encode(values) for column, (_, values) in zip(columns, frame.items(), strict=True)])


def decoded(columns: list[Column], x: NDArray[Any]) -> pd.DataFrame:
    blocks = np.split(x, np.cumsum([column.width for column in columns])[:-1], axis=1)
    frame = pd.DataFrame({at: columns[at].decode(block) for at, block in enumerate(blocks)})
    return frame.set_axis([column.name for column in columns], axis=1)
