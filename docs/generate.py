"""Write docs/api.md and melo/__init__.pyi from the public signatures and docstrings."""

import inspect
import re
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType, NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import data_pipeline
import draci
import melo
from analyses.api.entry import FRAME_ARGUMENTS, Analysis, analysis_of
from analyses.api.registry import ANALYSES, load
from analyses.render.exports import JournalTable

ROOT = Path(__file__).parents[1]
WIDTH = 120
# These classes also have members that only the estimators and the commands use.
PUBLIC_MEMBERS = {
    "Panel": (),
    "ReadOptions": (),
    "Result": (
        "summary",
        "to_frame",
        "vcov",
        "plot",
        "to_latex",
        "params",
        "std_errors",
        "nobs",
        "conf_int",
        "contrast",
        "average",
        "test",
    ),
}

OPENING = """\
<!-- docs/generate.py writes this page from the docstrings. Edit those, and run it again. -->

# API reference

The names on this page are public, and so are the flags of every command. Other modules and members are internal.
`help()` on a function or a class explains each argument and gives an example, and every command has `--help`.

The commands are `melo`, `melo NAME`, `python -m melo.simulate` and `python -m data_pipeline`. A command exits with 0 on
success, 2 for bad input, 1 for a fault of the disk or system, 130 if interrupted, and 143 if terminated.

## Analyses

Every analysis is called as `melo.NAME(panel, outcomes, ...)` and returns a [`Result`](#meloresult). The first argument
is a [`Panel`](#melopanel), or a frame together with `unit`, `time`, `cohort` or any other argument of `Panel`. The
second is a column, an expression such as `"log_y=log1p(y)"`, or a list of them.

The same function can be imported with `from analyses.NAME import NAME`, and run as the command `melo NAME` or
`python -m analyses.NAME`. Its keyword arguments, except `samples`, are the command's flags.

### Shared arguments

These mean the same wherever they appear, unless an analysis describes one for itself.
"""

STUB_OPENING = """\
# docs/generate.py writes this file, so that editors and type checkers can see the analyses' arguments.
# fmt: off
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack
"""
KNOWN_TO_THE_STUB = ("builtins", "collections.abc", "data_pipeline.reading.options")


def public() -> dict[str, Any]:
    """Every public object by its dotted name, with each class followed by its members."""
    found = dict(_within("melo", melo)) | dict(_within("JournalTable", JournalTable))
    return found | dict(_within("draci", draci)) | dict(_within("data_pipeline", data_pipeline))


def _within(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, ModuleType):
        for member_name in value.__all__:
            yield from _within(f"{name}.{member_name}", getattr(value, member_name))
        return
    yield name, value
    if inspect.isclass(value):
        for member_name in PUBLIC_MEMBERS.get(
            value.__name__, [member_name for member_name in vars(value) if not member_name.startswith("_")]
        ):
            member = inspect.getattr_static(value, member_name)
            function = getattr(member, "fget", None) or getattr(member, "__func__", member)
            if inspect.isfunction(function):
                yield f"{name}.{member_name}", member if isinstance(member, property) else function


def sections(value: Any) -> dict[str, str]:
    """The sections of a numpydoc docstring by heading. The text before the first is under ""."""
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(value) or "", flags=re.MULTILINE)
    return dict(zip(["", *parts[1::2]], (part.strip() for part in parts[::2]), strict=True))


def entries(value: Any, heading: str) -> dict[str, str]:
    """What a section says of each argument, attribute or returned type."""
    found = re.findall(r"^(\S.*?)(?: : .*)?\n((?:    .*\n?)+)", sections(value).get(heading, ""), re.MULTILINE)
    return {names: _one_line(text) for names, text in found}


def parameters(value: Any) -> list[inspect.Parameter]:
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return []
    found = inspect.signature(value).parameters.values()
    return [
        argument for argument in found if argument.name not in ("self", "cls", "unknown")
    ]  # the last only refuses misspellings


def _one_line(text: str) -> str:
    return " ".join(text.replace("``", "`").split())


def _wrapped(text: str, first: str = "", rest: str = "") -> str:
    return textwrap.fill(
        text, WIDTH, initial_indent=first, subsequent_indent=rest, break_long_words=False, break_on_hyphens=False
    )


def _literal(value: Any) -> str:
    text = repr(value).replace("'", '"')
    return text if len(text) < 30 else "..."


def _call(name: str, arguments: Sequence[inspect.Parameter]) -> str:
    words: list[str] = []
    for argument in arguments:
        if argument.kind is argument.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        stars = "**" if argument.kind is argument.VAR_KEYWORD else ""
        words.append(
            stars + argument.name
            if argument.default is argument.empty
            else f"{argument.name}={_literal(argument.default)}"
        )
    return f"`{name}({', '.join(words)})`"


def _bullets(described: dict[str, str]) -> str:
    return "\n".join(_wrapped(f"`{name}`: {text}", "- ", "  ") for name, text in described.items())


def _with_choices(known: Analysis, name: str) -> str:
    argument = known.options[name]
    choices = ", ".join(f'`"{choice}"`' for choice in argument.choices)
    unnamed = [choice for choice in argument.choices if choice not in argument.option.description]
    return argument.option.description + (f" The choices are {choices}." if unnamed else "")


def _shared_arguments(analyses: Sequence[Analysis]) -> str:
    """An argument with two meanings gets the commoner one first, and the other with the analyses that use it."""
    users: dict[str, dict[str, list[str]]] = {}
    for known in analyses:
        for name in known.options.keys() - entries(known.function, "Parameters").keys():
            users.setdefault(name, {}).setdefault(_with_choices(known, name), []).append(f"`{known.name}`")
    lines = []
    for name, meanings in sorted(users.items()):
        usual, *others = sorted(meanings, key=lambda text: -len(meanings[text]))
        lines.append(_bullets({name: usual}))
        lines += [_wrapped(f"In {', '.join(meanings[text])}: {text}", "  - ", "    ") for text in others]
    return "\n".join(lines)


def _analysis(known: Analysis) -> list[str]:
    described = {name: _with_choices(known, name) for name in entries(known.function, "Parameters")}
    return [
        f"### {known.name}",
        _wrapped(_call(known.name, parameters(known.function))),
        _wrapped(_one_line(sections(known.function)[""])),
        _bullets(described),
        _wrapped(f"**Result.** {entries(known.function, 'Returns')['Result']}"),
    ]


def _in_full(name: str, value: Any, members: dict[str, Any]) -> list[str]:
    """A function or a class of melo, with its arguments, attributes and methods."""
    arguments = {key: text for key, text in entries(value, "Parameters").items() if not key.startswith("*")}
    return [
        f"### {name}",
        _wrapped(_call(name, parameters(value))) if arguments else "",
        _wrapped(_one_line(sections(value)[""])),
        _bullets(arguments | entries(value, "Attributes")),
        *(_wrapped(f"**Returns** a `{kind}`. {text}") for kind, text in entries(value, "Returns").items()),
        _table(members, f"{name}.") if members else "",
    ]


def _table(names: dict[str, Any], prefix: str) -> str:
    rows = ["| Name | Purpose |", "| --- | --- |"]
    for dotted, value in names.items():
        name, purpose = dotted.removeprefix(prefix), _one_line(sections(value)[""].partition("\n\n")[0])
        if isinstance(value, tuple):
            purpose = f"The choices: {', '.join(f'`{_literal(choice)}`' for choice in value)}."
        elif not callable(value) and not isinstance(value, property):
            purpose = f"A `{type(value).__name__}` that is ready to use."
        elif attributes := entries(value, "Attributes"):
            purpose += f" It holds `{', '.join(attributes)}`."
        is_called = inspect.isfunction(value) or (parameters(value) and not entries(value, "Attributes"))
        rows.append(f"| {_call(name, parameters(value)) if is_called else f'`{name}`'} | {purpose} |")
    return "\n".join(rows)


def api_page() -> str:
    names, analyses = public(), [analysis_of(load(name)) for name in ANALYSES]

    def under(owner: str) -> dict[str, Any]:
        return {name: value for name, value in names.items() if name.startswith(f"{owner}.")}

    parts = [OPENING.strip(), _shared_arguments(analyses), *(part for known in analyses for part in _analysis(known))]
    parts += ["## Panels, results and tables", "The classes of `melo` can also be imported from `analyses`."]
    for name in [*(f"melo.{name}" for name in melo.__all__ if name not in ANALYSES), "JournalTable"]:
        parts += _in_full(name, names[name], under(name))
    for package in ("draci", "data_pipeline"):
        parts += [f"## {package}", _table(under(package), f"{package}.")]
    return "\n\n".join(filter(None, parts)) + "\n"


def _type(annotation: Any) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " | ".join(map(_type, parts))
    if origin is Literal:
        return f"Literal[{', '.join(map(_literal, parts))}]"
    if annotation is NoneType:
        return "None"
    if getattr(origin or annotation, "__module__", "") not in KNOWN_TO_THE_STUB:
        return "Any"
    return f"{origin.__name__}[{', '.join(map(_type, parts))}]" if origin else str(annotation.__name__)


def _declared(argument: inspect.Parameter) -> str:
    return f"{argument.name}: {_type(argument.annotation)}" + (
        "" if argument.default is argument.empty else f" = {_literal(argument.default)}"
    )


def _definition(name: str) -> str:
    known, (_, outcomes, *keywords) = analysis_of(load(name)), parameters(load(name))
    second = _declared(outcomes) if known.takes_results else "outcomes: str | Sequence[str]"
    arguments = ["panel: Any", second, "*", *map(_declared, keywords), "**others: Unpack[_PanelArguments]"]
    # A line may break between arguments, but not within one.
    header = _wrapped(" ".join(f"{argument},".replace(" ", "\0") for argument in arguments), "    ", "    ").replace(
        "\0", " "
    )
    paragraphs = [
        *sections(known.function)[""].split("\n\n"),
        *(f"{key}: {text}" for key, text in entries(known.function, "Parameters").items()),
        f"Result: {entries(known.function, 'Returns')['Result']}",
    ]
    first, *rest = map(_one_line, paragraphs)
    doc = "\n\n".join(_wrapped(text, "    ", "    ") for text in (f'"""{first}', *rest))
    return f'def {name}(\n{header}\n) -> Result:\n{doc}\n    """\n'


def stub() -> str:
    homes = {name: getattr(melo, name).__module__ for name in melo.__all__ if name not in ANALYSES}
    imports = [f"from {home} import {name} as {name}" for name, home in homes.items()]
    imports.append("from data_pipeline.reading.options import ReadOptions")
    rare = [argument for argument in parameters(melo.Panel)[1:] if argument.name not in FRAME_ARGUMENTS]
    fields = "".join(f"    {argument.name}: {_type(argument.annotation)}\n" for argument in rare)
    listed = _wrapped(" ".join(f'"{name}",' for name in melo.__all__), "    ", "    ")
    parts = [
        f'"""{melo.__doc__}"""\n',
        STUB_OPENING,
        "\n".join(sorted(imports)) + "\n",
        f"__all__ = [\n{listed}\n]\n",
        f"class _PanelArguments(TypedDict, total=False):\n{fields}",
    ]
    return "\n".join([*parts, *map(_definition, ANALYSES)])


FILES = {"docs/api.md": api_page, "melo/__init__.pyi": stub}

if __name__ == "__main__":
    for path, make in FILES.items():
        (ROOT / path).write_text(make(), encoding="utf-8", newline="\n")
