import pytest

from data_pipeline import InputError, fetch, fetching
from data_pipeline.addresses import address
from tests.data_pipeline.files import MIDAS, zipped
from tests.data_pipeline.server import serving

CONTACT = "Research Desk desk@example.org"
ARCHIVE = zipped({"apr24.csv": MIDAS})
NAMES = [f"individual_security_exchange_2024_q{quarter}.zip" for quarter in (1, 2)]


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setattr(fetching, "FIRST_WAIT", 0.01)
    with serving(dict.fromkeys(NAMES, ARCHIVE)) as site:
        yield site


@pytest.fixture
def get(site, tmp_path):
    return lambda last="2024Q1", contact=CONTACT: fetch("2024Q1", last, contact, tmp_path, base_url=site.url)


def test_it_names_the_user_and_never_asks_twice(site, get):
    assert [path.read_bytes() for path in get("2024Q2")] == [ARCHIVE, ARCHIVE]
    get("2024Q2")
    assert [request.headers["User-Agent"] for request in site.requests] == [CONTACT, CONTACT]
    assert [request.path.split("/")[-2][-12:] for request in site.requests] == ["and-exchange", "ity-exchange"]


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
    ("script", "message", "requests"), [([403], "retrying does not help", 1), ([503] * 9, "failed 6 times", 6)]
)
def test_refusals_are_plain(site, get, script, message, requests):
    site.script = script
    with pytest.raises(InputError, match=message):
        get()
    assert len(site.requests) == requests


def test_an_unpublished_quarter_is_named_and_the_others_are_kept(get, tmp_path):
    with pytest.raises(InputError, match=r"2024Q3 \(404\)"):
        get("2024Q3")
    assert sorted(path.name for path in tmp_path.glob("*.zip")) == NAMES


def test_an_error_page_is_never_saved_as_a_zip(site, get, tmp_path):
    site.files[NAMES[0]] = b"<html>Sorry</html>"
    with pytest.raises(InputError, match="not a zip"):
        get()
    assert not list(tmp_path.rglob("*.zip*"))


def test_no_request_is_made_without_a_contact(site, get):
    with pytest.raises(InputError, match="NAME EMAIL"):
        get(contact="nobody")
    assert not site.requests


@pytest.mark.parametrize(
    ("quarter", "layout", "ending"),
    [
        ((2012, 1), "security", "metrics-individual-security/individual_security_2012_q10.zip"),
        ((2013, 4), "exchange", "and-exchange/individual_security_exchange_2013_q43.zip"),
        ((2016, 1), "exchange", "2016_q1-v2.zip"),
        ((2019, 4), "security", "node/add/data_distribution/individual_security_2019_q4.zip"),
    ],
)
def test_the_irregular_addresses(quarter, layout, ending):
    assert address(quarter, layout).endswith(ending)
