"""Write to an output folder so that a kill, a full disk or a second run never spoils it."""

import errno
import hashlib
import json
import os
import shutil
import sys
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any, Self
from uuid import uuid4

from filelock import FileLock, Timeout

from data_pipeline.errors import InputError
from data_pipeline.runtime.swap import Swap

FORMAT_VERSION = 1
PRIVATE = ".melo"
# Where a study builds its panels. A folder that has it holds results, and is never searched for data.
STUDY_BUILD = f"{PRIVATE}/build"


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def fingerprint(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


@cache
def code_digest(*packages: str) -> str:
    """Changes whenever the installed code does, so that no cache outlives the code that made it."""
    digest = hashlib.sha256()
    for package in packages:
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        root = Path(spec.origin).parent
        for path in sorted(root.rglob("*"), key=Path.as_posix):
            if path.suffix in (".py", ".toml", ".j2", ".js", ".css"):
                digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


def json_bytes(content: Any) -> bytes:
    return (json.dumps(content, indent=1, default=str, ensure_ascii=False) + "\n").encode()


def read_json(path: Path) -> dict[str, Any]:
    """Read a record of ours. One that is absent or damaged is empty, so its work is done again."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return {}
    if not isinstance(content, dict):
        return {}
    check_format(content.get("format_version", FORMAT_VERSION), path)
    return content


def check_format(version: Any, path: object) -> None:
    if not str(version).isdigit() or not 1 <= int(version) <= FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this release reads up to {FORMAT_VERSION}. "
            "Upgrade melo to open it."
        )


def write_atomically(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


class OutputFolder:
    """A locked folder in which one `owner` stages files and then publishes them together.

    A ledger holds the digest of every file that we published. Only those are ever replaced or
    removed; any other file that is in the way, or one that the user edited, is renamed and kept.
    """

    def __init__(self, root: Path, owner: str) -> None:
        self.root, self._owner = Path(root), owner
        self.private = self.root / PRIVATE
        self.staging = self.private / "staging"
        self._ledger_path = self.private / "ledger.json"
        self._staged: dict[str, Path] = {}
        self._numbers = count()  # threads may stage files at once

    def __enter__(self) -> Self:
        if self.root.exists() and not self.root.is_dir():
            raise InputError(f"{self.root} is a file. Give a folder for the output.")
        self.private.mkdir(parents=True, exist_ok=True)
        self._lock = FileLock(self.private / "lock")
        try:
            self._lock.acquire(timeout=0.5)
        except Timeout:
            print(f"Another run is writing to {self.root}; waiting for it.", file=sys.stderr)
            self._lock.acquire()
        try:
            self._ledger: dict[str, Any] = read_json(self._ledger_path).get("files", {})
            shutil.rmtree(self.staging, ignore_errors=True)
            self.staging.mkdir(exist_ok=True)  # Windows keeps what is still open
        except BaseException:
            self._lock.release()
            raise
        return self

    def __exit__(self, _kind: object, error: object, _trace: object) -> None:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            error.filename = str(self.root)  # not a staging file, or none, but the folder that the user knows
        shutil.rmtree(self.staging, ignore_errors=True)
        self._lock.release()

    def stage(self, name: str) -> Path:
        """Where to write the file that will be published as `name`."""
        return self._staged.setdefault(name, self.staging / f"{next(self._numbers)}{Path(name).suffix}")

    def write(self, name: str, content: bytes | str) -> None:
        """The file reaches the disk when it is published."""
        self.stage(name).write_bytes(content.encode() if isinstance(content, str) else content)

    def current(self, name: str) -> Path:
        """The staged file of that name, or else the published one."""
        return self._staged.get(name, self.root / name)

    def intact(self, names: Iterable[str], stamp: str) -> bool:
        """Whether these files stand as we published them under `stamp`."""
        try:
            return all(self._ledger.get(name, {}).get("stamp") == stamp and self._is_ours(name) for name in names)
        except PermissionError:  # locked even against reading; publishing will say so
            return False

    def owned(self) -> list[str]:
        return [name for name, entry in self._ledger.items() if entry["owner"] == self._owner]

    def publish(self, stamp: str = "", keep: Iterable[str] = ()) -> None:
        """Move staged files into place, in order, and remove this owner's others but for `keep`.

        If one cannot be replaced, as when Excel has it open, those before it are put back.
        """
        stale = set(self.owned()) - set(self._staged) - set(keep)
        with ThreadPoolExecutor(2) as pool:  # one file is hashed while another waits for the disk
            digests = dict(zip(self._staged, pool.map(_synced_digest, self._staged.values()), strict=True))
        paths = [self.root / name for name in sorted({*stale, *digests})]
        swap, ledger = Swap(self.staging), dict(self._ledger)
        try:
            kept = self._swap_in(swap, stale, digests, stamp)
        except BaseException as error:
            changed = swap.undo()
            if not changed:
                self._ledger = ledger
                with suppress(OSError):  # the ledger on disk errs only towards doing the work again
                    self._save_ledger()
            if changed or (isinstance(error, OSError) and error.errno != errno.ENOSPC):
                cause = error if isinstance(error, OSError) else OSError("the run was interrupted")
                raise swap.failure(cause, changed, paths) from None
            raise
        for path, spare in kept.items():
            print(f"{path} is not as melo wrote it, so it is kept as {spare.name}.", file=sys.stderr)
        self._staged = {}

    def _swap_in(self, swap: Swap, stale: set[str], digests: dict[str, str], stamp: str) -> dict[Path, Path]:
        """Returns the files of others that were in the way, with their new names."""
        kept = {}
        for name in sorted({*stale, *digests}):
            path = self.root / name
            swap.busy_with = path
            if (
                path.exists()
                and not self._is_ours(name)
                and not (path.is_file() and file_digest(path) == digests.get(name))
            ):
                spares = (path.with_name(f"{path.stem}.kept-{n}{path.suffix}") for n in count(1))
                kept[path] = next(spare for spare in spares if not spare.exists())
                swap.rename(path, kept[path])
        # Recorded first and without a stamp: after a kill here, both versions are ours and neither is current.
        for name in {*stale, *digests}:
            known = [*self._ledger.get(name, {}).get("digests", []), digests.get(name)]
            self._ledger[name] = {"owner": self._owner, "digests": known}
        swap.busy_with = self._ledger_path
        self._save_ledger()
        for name in stale:
            swap.remove(self.root / name)
            del self._ledger[name]
        for name, path in self._staged.items():
            swap.put(path, self.root / name)
            self._ledger[name] = {"owner": self._owner, "digests": [digests[name]], "stamp": stamp}
        swap.busy_with = self._ledger_path
        self._save_ledger()
        return kept

    def _is_ours(self, name: str) -> bool:
        path = self.root / name
        return name in self._ledger and path.is_file() and file_digest(path) in self._ledger[name]["digests"]

    def _save_ledger(self) -> None:
        write_atomically(self._ledger_path, json_bytes({"format_version": FORMAT_VERSION, "files": self._ledger}))


def _synced_digest(path: Path) -> str:
    with path.open("r+b") as file:
        os.fsync(file.fileno())
    return file_digest(path)
