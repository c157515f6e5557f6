"""Download MIDAS zips politely: named, rate-limited, resumable and checked."""

import os
import re
import time
import zipfile
import zlib
from pathlib import Path

import httpx
from tqdm import tqdm

from data_pipeline.errors import InputError
from data_pipeline.markets.addresses import SEC, addresses, quarters
from data_pipeline.runtime.outputs import OutputFolder
from data_pipeline.runtime.progress import is_watched

SECONDS_BETWEEN_REQUESTS = 0.125  # the SEC allows ten a second
ATTEMPTS = 6  # with doubling waits, they outlast an outage of half a minute
FIRST_WAIT = 1.0  # seconds: the period over which the SEC counts requests
LONGEST_WAIT = 120.0  # seconds, so that a server's Retry-After cannot stall the run


class _TryAgain(Exception):
    def __init__(self, cause: str, wait: float = 0.0) -> None:
        super().__init__(cause)
        self.wait = wait


class _NotFound(Exception):
    pass


class _NotAZip(InputError):
    pass


class _Refused(InputError):
    pass


def fetch(
    first: str,
    last: str,
    contact: str,
    out: str | os.PathLike[str],
    *,
    layout: str = "exchange",
    base_url: str = SEC,
) -> list[Path]:
    """Download the SEC's quarterly MIDAS zips that a folder lacks.

    Parameters
    ----------
    first, last : str
        The first and last quarters, such as "2023Q1".
    contact : str
        Your name and email. The SEC requires them with each request.
    out : str or path
        The folder for the zips. Give the same folder to `build`.
    layout : {"exchange", "security"}, default "exchange"
        Whether to get the files with a row for each exchange, or the smaller ones that sum over exchanges.
    base_url : str, optional
        A mirror to use in place of the SEC's site.

    Returns
    -------
    list of pathlib.Path
        The zip of each quarter, whether it was downloaded now or earlier.

    Raises
    ------
    InputError
        If each known address of a quarter lacks it or refuses the request. Finished zips are kept.

    Examples
    --------
    This needs the network.

    >>> [path.name for path in fetch("2024Q1", "2024Q1", "Your Name you@example.org", "sec")]  # doctest: +SKIP
    ['individual_security_exchange_2024_q1.zip']
    """
    if not (re.fullmatch(r"\S.*\s<?[^@\s]+@[^@\s]+\.[^@\s]+", contact.strip()) and contact.isprintable()):
        raise InputError('The SEC wants a name and an email with each request. Pass --contact "NAME EMAIL".')
    if not re.match(r"https?://[^/\s]+", base_url):
        raise InputError(f"{base_url!r} is not a web address. It must start with http:// or https://.")
    wanted = {f"{year}Q{number}": addresses((year, number), layout) for year, number in quarters(first, last)}
    headers = {b"User-Agent": contact.strip().encode(), b"Accept-Encoding": b"identity"}
    paths, unpublished = [], []
    with (
        OutputFolder(Path(out), "fetch") as folder,
        httpx.Client(headers=headers, timeout=60, follow_redirects=True, event_hooks={"request": [_Pace()]}) as client,
    ):
        for quarter, places in wanted.items():
            if path := _obtain(client, [f"{base_url.rstrip('/')}/{place}" for place in places], folder):
                paths.append(path)
            else:
                unpublished.append(quarter)
    if unpublished:
        raise InputError(
            f"{base_url} has no file for {', '.join(unpublished)} (404) at any address that melo knows, such as "
            f"/{wanted[unpublished[0]][0]}. A quarter appears some months after it ends, and the SEC sometimes moves "
            f"its files. The other {len(paths)} are in {out}. End the range earlier, or add the file by hand."
        )
    return paths


def _obtain(client: httpx.Client, urls: list[str], folder: OutputFolder) -> Path | None:
    """A quarter's zip, from the folder or else from the first address that has it."""
    names = [url.rpartition("/")[2] for url in urls]
    if held := [name for name in names if zipfile.is_zipfile(folder.root / name)]:
        return folder.root / held[0]
    refusal: InputError | None = None
    error_page: InputError | None = None
    for url, name in zip(urls, names, strict=True):
        try:
            _download(client, url, folder.private / f"{name}.part")
        except _NotFound:
            continue
        except _Refused as error:  # a site may answer 403 for a folder that it no longer has
            refusal = refusal or error
            continue
        except _NotAZip as error:
            error_page = error_page or error
            continue
        except InputError as error:
            if refusal:  # the refusal may be the cause, so its advice must not be lost
                raise InputError(f"{error} Before that, {refusal}") from None
            raise
        (folder.private / f"{name}.part").replace(folder.stage(name))
        folder.publish(keep=folder.owned())
        return folder.root / name
    if refusal:
        raise InputError(f"No known address gave the file. {refusal}")
    if error_page:
        raise InputError(str(error_page))
    return None


class _Pace:
    """Spaces out requests, redirects included."""

    def __init__(self) -> None:
        self._next = 0.0

    def __call__(self, _request: httpx.Request) -> None:
        time.sleep(max(self._next - time.monotonic(), 0))
        self._next = time.monotonic() + SECONDS_BETWEEN_REQUESTS


def _download(client: httpx.Client, url: str, partial: Path) -> None:
    """Only attempts in a row that get no further than before count as failures."""
    failures, furthest = 0, _size(partial)
    while True:
        try:
            return _attempt(client, url, partial)
        except (httpx.InvalidURL, httpx.TooManyRedirects) as error:
            raise InputError(f"{url} cannot be fetched ({error}). Check --base-url.") from None
        except (_TryAgain, httpx.RequestError) as failure:
            failures = 0 if _size(partial) > furthest else failures + 1
            furthest = max(furthest, _size(partial))
            if failures == ATTEMPTS:
                raise InputError(
                    f"{url} failed {ATTEMPTS} times with no progress ({str(failure) or type(failure).__name__}). Check "
                    "the connection and run again; the download resumes where it stopped."
                ) from None
            time.sleep(min(max(FIRST_WAIT * 2 ** (failures - 1), getattr(failure, "wait", 0)), LONGEST_WAIT))


def _size(partial: Path) -> int:
    return partial.stat().st_size if partial.exists() else 0


def _attempt(client: httpx.Client, url: str, partial: Path) -> None:
    have = _size(partial)
    with client.stream("GET", url, headers={"Range": f"bytes={have}-"} if have else {}) as response:
        _check_status(response)
        if response.status_code != httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:  # else we hold it all
            have = have if response.status_code == httpx.codes.PARTIAL_CONTENT else 0
            length = response.headers.get("Content-Length", "")
            total = have + int(length) if length.isdigit() else None
            bar = tqdm(
                desc=partial.stem, total=total, initial=have, unit="B", unit_scale=True, disable=not is_watched()
            )
            with bar, partial.open("ab" if have else "wb") as file:
                for block in response.iter_bytes():
                    bar.update(file.write(block))
    if not _is_whole_zip(partial):
        partial.unlink(missing_ok=True)
        if have:  # the file may have been replaced between the two halves
            raise _TryAgain("the resumed download was not a whole zip")
        raise _NotAZip(f"{url} answered with something that is not a zip, such as an error page. Try again later.")


def _check_status(response: httpx.Response) -> None:
    status = response.status_code
    if status == httpx.codes.NOT_FOUND:
        raise _NotFound
    if status == httpx.codes.FORBIDDEN:
        raise _Refused(
            f"{response.url} was refused (403), and retrying does not help. The SEC wants a real name and "
            "email in --contact, and blocks an address for a while after too many requests."
        )
    if status == httpx.codes.TOO_MANY_REQUESTS or response.is_server_error:
        wait = response.headers.get("Retry-After", "")
        raise _TryAgain(f"status {status}", float(wait) if wait.isdigit() else 0)
    if not response.is_success and status != httpx.codes.REQUESTED_RANGE_NOT_SATISFIABLE:
        raise InputError(f"{response.url} answered with status {status}. Check --base-url.")


def _is_whole_zip(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return bool(archive.namelist()) and archive.testzip() is None
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError):
        return False
