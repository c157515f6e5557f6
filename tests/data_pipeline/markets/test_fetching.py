import pytest

from data_pipeline import InputError, fetch
from data_pipeline.markets import fetching
from data_pipeline.markets.addresses import SEC, addresses
from tests.data_pipeline.files import MIDAS, zipped
from tests.data_pipeline.server import serving

CONTACT = "Research Desk desk@example.org"
ARCHIVE = zipped({"apr24.csv": MIDAS})
NAMES = [f"individual_security_exchange_2024_q{quarter}.zip" for quarter in (1, 2)]
ROOT = "/files/opa/data/market-structure"
EARLY, LATE = f"{ROOT}/metrics-individual-security-and-exchange", f"{ROOT}/metrics-individual-security-exchange"
PATHS = [f"{EARLY}/{NAMES[0]}", f"{LATE}/{NAMES[1]}"]


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(fetching, "FIRST_WAIT", 0.01)
    monkeypatch.setattr(fetching.time, "sleep", lambda _: None)
    with serving(dict.fromkeys(PATHS, ARCHIVE)) as site:
        yield site


@pytest.fixture
def get(site, tmp_path):
    return lambda last="2024Q1", contact=CONTACT: fetch("2024Q1", last, contact, tmp_path, base_url=site.url)


def test_it_names_the_user_and_never_asks_twice(site, get):
    assert [path.read_bytes() for path in get("2024Q2")] == [ARCHIVE, ARCHIVE]
    get("2024Q2")
    assert [request.headers["User-Agent"] for request in site.requests] == [CONTACT, CONTACT]
    assert [request.path for request in site.requests] == PATHS and SEC == "https://www.sec.gov"


def test_it_backs_off_and_keeps_to_the_rate_limit(site, get, monkeypatch):
    waits = []
    monkeypatch.setattr(fetching.time, "sleep", waits.append)
    monkeypatch.setattr(fetching.time, "monotonic", lambda: 100.0)
    site.script = [429, 503, 500]
    assert get()[0].read_bytes() == ARCHIVE
    assert waits[1::2] == [0.01, 0.02, 0.04] and min(waits[2::2]) >= 0.1


@pytest.mark.parametrize("then", [None, "ignore range"])
def test_a_broken_download_resumes(site, get, then):
    site.script = ["cut", then]
    assert get()[0].read_bytes() == ARCHIVE
    assert site.requests[1].headers["Range"] == "bytes=100-"


@pytest.mark.parametrize(
    ("script", "message", "requests"),
    [
        ([403], "real name and email in --contact", 3),
        ([404, 404, 403], "real name and email in --contact", 3),
        ([403] * 9, "retrying does not help", 3),
        ([403, *[503] * 9], "failed 6 times.*real name and email in --contact", 7),
        ([503] * 9, "failed 6 times", 6),
        (["cut", *["stall"] * 9], "failed 6 times with no progress", 7),
        (["restart and cut"] * 9, "failed 6 times with no progress", 7),
    ],
)
def test_refusals_are_plain(site, get, script, message, requests):
    site.script = script
    if 403 in script:
        site.files.clear()
    with pytest.raises(InputError, match=message):
        get()
    assert len(site.requests) == requests


def test_dropped_connections_that_each_make_progress_never_end_a_download(site, get):
    site.script = ["trickle", 503, "stall"] * 8
    assert get()[0].read_bytes() == ARCHIVE and len(site.requests) == 25


@pytest.mark.parametrize("folder", [EARLY, "/files/node/add/data_distribution"])
@pytest.mark.parametrize("usual", [None, b"<html>Page not found</html>"])
def test_each_known_address_is_tried(site, get, folder, usual):
    site.files |= {PATHS[1]: usual, f"{folder}/{NAMES[1]}": ARCHIVE}
    assert get("2024Q2")[1].read_bytes() == ARCHIVE


def test_a_refusal_at_one_address_does_not_stop_the_next(site, get):
    site.files[f"{LATE}/{NAMES[0]}"], site.script = ARCHIVE, [403]
    assert get()[0].read_bytes() == ARCHIVE
    assert [request.path for request in site.requests] == [PATHS[0], f"{LATE}/{NAMES[0]}"]


def test_the_first_quarter_is_also_sought_outside_the_usual_folders(site, tmp_path):
    site.files["/files/individual_security_2012_q1.zip"] = ARCHIVE
    (path,) = fetch("2012Q1", "2012Q1", CONTACT, tmp_path, layout="security", base_url=site.url)
    assert path.read_bytes() == ARCHIVE


def test_an_unpublished_quarter_is_named_and_the_others_are_kept(get, tmp_path):
    with pytest.raises(InputError, match=r"2024Q3 \(404\)"):
        get("2024Q3")
    assert sorted(path.name for path in tmp_path.glob("*.zip")) == NAMES


def test_an_error_page_is_never_saved_as_a_zip(site, get, tmp_path):
    site.files[PATHS[0]] = b"<html>Sorry</html>"
    with pytest.raises(InputError, match="not a zip"):
        get()
    assert not list(tmp_path.rglob("*.zip*"))


def test_no_request_is_made_without_a_contact(site, get):
    with pytest.raises(InputError, match="NAME EMAIL"):
        get(contact="nobody")
    assert not site.requests


@pytest.mark.parametrize(
    ("quarter", "layout", "path"),
    [
        ((2012, 1), "security", f"{ROOT}/metrics-individual-security/individual_security_2012_q10.zip"),
        ((2013, 4), "exchange", f"{EARLY}/individual_security_exchange_2013_q43.zip"),
        ((2016, 1), "exchange", f"{EARLY}/individual_security_exchange_2016_q1-v2.zip"),
        ((2019, 4), "security", "/files/node/add/data_distribution/individual_security_2019_q4.zip"),
    ],
)
def test_the_irregular_addresses(quarter, layout, path):
    assert f"/{addresses(quarter, layout)[0]}" == path
