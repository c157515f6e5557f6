"""The one kind of error that users see, and the command wrapper that shows it."""

import difflib
import errno
import os
import re
import signal
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NoReturn


class InputError(ValueError):
    """Something that the user can fix. The message names the file, the cause and the fix."""


class MissingColumn(InputError):
    """A table lacks the `column` that was asked for."""

    def __init__(self, message: str, column: str = "") -> None:
        super().__init__(message)
        self.column = column  # pickled with the instance's other attributes


class NotWritten(OSError):
    """A run's outputs could not be put in place. The message says what state they are in."""


def is_out_of_memory(error: BaseException) -> bool:
    """Arrow reports some failures to get memory as errors of no particular kind."""
    from_arrow = type(error).__module__.startswith("pyarrow") or isinstance(error, OSError)
    signs = r"bad_alloc|Wrapping .* failed|Failed to launch worker thread|(?:m|re)alloc of size|Cannot allocate memory"
    return isinstance(error, MemoryError) or (from_arrow and bool(re.search(signs, str(error))))


def nearest(name: str, choices: Iterable[Any]) -> str:
    """A sentence that offers the closest valid name, or lists them."""
    names = {str(choice).lower(): str(choice) for choice in choices}
    if match := difflib.get_close_matches(str(name).lower(), names, n=1):
        return f"Did you mean {names[match[0]]!r}?"
    shown = list(names.values())
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."


def listed(items: Iterable[str], most: int = 6) -> str:
    names = list(items)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def require_choice(what: str, value: Any, choices: Iterable[Any]) -> None:
    choices = list(choices)
    if value not in choices:
        raise InputError(f"Unknown {what} {value!r}. {nearest(value, choices)}")


def whole(text: str, least: int = 0) -> int:
    """The type of a command-line count."""
    if not text.isdecimal() or int(text) < least:
        raise ArgumentTypeError(f"{text!r} is not a whole number of {least} or more")
    return int(text)


def positive(text: str) -> int:
    return whole(text, 1)


class Parser(ArgumentParser):
    """An argument parser that takes no abbreviations, and offers the nearest option."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **{"allow_abbrev": False, **kwargs})
        self._has_commands = False

    def add_subparsers(self, **kwargs: Any) -> Any:
        self._has_commands = True
        return super().add_subparsers(**kwargs)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        known = list(self._option_string_actions)
        args = list(sys.argv[1:] if args is None else args)
        for position in range(len(args) - 1, 0, -1):  # argparse would take -99,C for an option
            if re.match(r"-(?:[\d.]|inf\b|,|$)", str(args[position])) and self._takes_value(args[position - 1]):
                args[position - 1 : position + 1] = [f"{args[position - 1]}={args[position]}"]
        for word in args:
            option = word.partition("=")[0]
            if option.startswith("--") and option not in [*known, "--"] and not self._has_commands:
                self.error(f"unknown option {option}. {nearest(option, known)}")
        return super().parse_known_args(args, namespace)

    def _takes_value(self, option: str) -> bool:
        action = self._option_string_actions.get(option)
        return action is not None and action.nargs is None

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}\nRun with --help for the options.\n")


def quiet_interrupts() -> None:
    """If this process is one of our commands, let Ctrl-C end it without a traceback while it starts.

    Call it before any slow import. It changes nothing for a program that imports us.
    """
    if _is_our_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # only the main thread may do this
            signal.signal(signal.SIGINT, _stop_at_once)


def _is_our_command() -> bool:
    if sys.flags.inspect or not sys.argv or len(sys.orig_argv) <= len(sys.argv):
        return False
    # What Python was asked to run: a module after -m, a script, or code after -c.
    target, before = sys.orig_argv[-len(sys.argv)], sys.orig_argv[-len(sys.argv) - 1]
    if module := re.fullmatch(r"-[A-Za-z]*m ?([\w.]+)", target if target.startswith("-") else f"{before} {target}"):
        return module[1].partition(".")[0] in ("melo", "analyses", "data_pipeline")
    return sys.argv[0] != "-c" and re.split(r"[\\/]", target)[-1].lower() in ("melo", "melo.exe", "melo-script.py")


def _stop_at_once(_signal: int, _frame: object) -> None:
    # An exception would not do: a library that is being imported may turn it into another, or swallow it.
    os.write(2, b"Interrupted.\n")
    os._exit(130)


class _Stopped(KeyboardInterrupt):
    """The command was sent a signal to stop. It exits with the shell's code for that signal."""

    def __init__(self, number: int) -> None:
        super().__init__()
        self.code = 128 + number


@contextmanager
def _interruptible() -> Iterator[None]:
    """Once work has begun, Ctrl-C or SIGTERM must unwind it. Whatever error follows from that is the interrupt."""
    if signal.getsignal(signal.SIGINT) is not _stop_at_once:
        yield
        return
    pressed = []

    def interrupt(number: int, _frame: object) -> None:
        pressed.append(number)
        raise _Stopped(number)

    signal.signal(signal.SIGINT, interrupt)
    on_terminate = signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except Exception as error:
        if pressed and not isinstance(error, NotWritten):
            raise _Stopped(pressed[0]) from None
        raise
    finally:
        sys.stdout.flush()
        signal.signal(signal.SIGINT, _stop_at_once)
        signal.signal(signal.SIGTERM, on_terminate)


def run_command(parser: Parser, action: Callable[[Namespace], object], argv: Sequence[str] | None) -> int:
    """Run a command, turning what a user can fix into a message and an exit code."""
    if hasattr(sys.stdout, "reconfigure"):  # a narrow console code page must not fail on a label
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with _interruptible():
            action(parser.parse_args(argv))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except NotWritten as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except Exception as error:
        if is_out_of_memory(error):
            print("error: the memory ran out. Use fewer --jobs, or less data at a time.", file=sys.stderr)
            return 1
        if not isinstance(error, OSError):
            raise
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        fix = "Free some space" if full else "Check the path and its permissions"
        where = f"{error.filename}: " if error.filename else ""
        cause = error.strerror or error
        print(f"error: {where}{cause}. {fix} and run again; earlier outputs are intact.", file=sys.stderr)
        return 1
    except KeyboardInterrupt as stop:
        print("Interrupted. Earlier outputs are intact; run again to resume.", file=sys.stderr)
        return stop.code if isinstance(stop, _Stopped) else 130
    return 0
