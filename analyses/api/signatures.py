"""Read an analysis's arguments from its signature and docstring, for its checks, flags and help."""

import inspect
import re
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from types import UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

import numpy as np

from analyses.api.options import Option
from analyses.core.arrays import as_names
from analyses.errors import InputError, require_at_least, require_choice, require_share

_PARAMETERS = re.compile(r"^Parameters\n-+\n(.*?)\n\n(?=\w+\n-+\n)", re.DOTALL | re.MULTILINE)
_WORDS = {int: "a whole number", float: "a number", bool: "True or False", str: "text"}


@dataclass(frozen=True)
class Argument:
    """`kind` is the type of one value, or None where there can be no flag. `many` says that it takes a list.

    `words` are what a number may be replaced by, such as "auto".
    """

    name: str
    default: Any
    annotation: Any
    option: Option
    kind: type | None
    many: bool = False
    choices: tuple[str, ...] = ()
    words: tuple[str, ...] = ()

    @property
    def required(self) -> bool:
        return self.default is inspect.Parameter.empty

    @property
    def or_words(self) -> str:
        return "".join(f' or "{word}"' for word in self.words)

    @property
    def type_text(self) -> str:
        one = "{" + ", ".join(f'"{choice}"' for choice in self.choices) + "}" if self.choices else None
        one = one or (self.kind.__name__ if self.kind else "dict")
        one += self.or_words
        text = f"list of {one}" if self.many else one
        if self.many and (self.kind is str or isinstance(self.default, Real)):
            text = f"{one} or {text}"
        if self.required:
            return text
        return (
            f"{text}, optional" if self.default in (None, ()) else f"{text}, default {self.default!r}".replace("'", '"')
        )

    def checked(self, value: Any) -> Any:
        """The value in its standard form, or an error that names the argument."""
        if value is None or self.kind is None:
            return self.default if value is None and not self.required else value
        if self.kind is str and self.many:
            return value if isinstance(value, str) and isinstance(self.default, str) else as_names(value)
        if self.many and np.iterable(value) and not isinstance(value, str):
            return tuple(map(self._one, value))
        if self.many and not isinstance(self.default, Real):
            return (self._one(value),)
        return self._one(value)

    def _one(self, value: Any) -> Any:
        assert self.kind is not None
        if isinstance(value, str) and value in self.words:
            return value
        whole = isinstance(value, Real) and float(value).is_integer()
        valid = {int: whole, float: isinstance(value, Real), bool: value in (0, 1) if np.isscalar(value) else False}
        if not valid.get(self.kind, isinstance(value, str | Integral)):
            raise InputError(
                f"{self.name} is a {type(value).__name__} ({str(value)[:30]}); it must be "
                f"{_WORDS[self.kind]}{self.or_words}."
            )
        if self.choices:
            require_choice(self.name, value, self.choices)
        if self.option.least is not None:
            require_at_least(self.name, value, self.option.least)
        if self.option.share:
            require_share(self.name, value)
        return self.kind(value)


def arguments_of(function: Callable[..., Any]) -> list[Argument]:
    """The outcomes and the keyword arguments. A description in the docstring wins over the shared one."""
    section = _PARAMETERS.search(inspect.getdoc(function) or "")
    entries = re.findall(r"^(\w+)(?: :.*)?\n((?:    .*\n?)+)", section[1] if section else "", re.MULTILINE)
    described = {name: " ".join(text.split()) for name, text in entries}
    found = []
    for parameter in list(inspect.signature(function).parameters.values())[1:]:
        annotation, option = _unwrapped(parameter.annotation)
        option = replace(option, description=described.get(parameter.name, option.description))
        shape = _shape(annotation)
        found.append(Argument(parameter.name, parameter.default, annotation, option, *shape, _words(annotation)))
    return found


def _unwrapped(annotation: Any) -> tuple[Any, Option]:
    if get_origin(annotation) is Annotated:
        return get_args(annotation)[0], get_args(annotation)[1]
    if get_origin(annotation) is Union and get_origin(get_args(annotation)[0]) is Annotated:
        inner, option = _unwrapped(get_args(annotation)[0])
        return inner | None, option
    return annotation, Option()


def _shape(annotation: Any) -> tuple[type | None, bool, tuple[str, ...]]:
    is_union = get_origin(annotation) in (Union, UnionType)
    widest = [part for part in (get_args(annotation) if is_union else [annotation]) if part is not type(None)][-1]
    if get_origin(widest) is Literal:
        return str, False, get_args(widest)
    if get_origin(widest) in (Sequence, tuple):
        return get_args(widest)[0], True, ()
    return (widest if widest in _WORDS else None), False, ()


def _words(annotation: Any) -> tuple[str, ...]:
    """The words in an annotation such as Literal["auto"] | int."""
    parts = get_args(annotation) if get_origin(annotation) is Union else ()
    return get_args(parts[0]) if int in parts and get_origin(parts[0]) is Literal else ()


def with_parameters(doc: str, entries: Sequence[tuple[str, str, str]]) -> str:
    """A numpydoc docstring whose Parameters section holds these names, types and descriptions."""
    lines = [f"{name} : {kind}\n{textwrap.indent(textwrap.fill(text, 92), '    ')}" for name, kind, text in entries]
    section = "Parameters\n----------\n" + "\n".join(lines) + "\n\n"
    return _PARAMETERS.sub("", doc).replace("Returns\n-------\n", section + "Returns\n-------\n", 1)
