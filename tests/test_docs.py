"""Run the examples in the README and the manual, and follow their links."""

import importlib
import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from melo.run_all import main
from tests.analyses.panels import random_frame
from tests.analyses.test_pitfalls import SCRIPTS
from tests.data_pipeline.server import serving
from tests.melo.test_run_all import TINY

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
# Too long to run here, or in need of a cluster: other tests run them small, and these check their flags.
PARSED_ONLY = ("melo.simulate", "--scheduler")


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture(scope="module")
def template(tmp_path_factory):
    """The files that the examples speak of: SEC files in sec/, a demo run, and a panel of counties."""
    folder = tmp_path_factory.mktemp("reader")
    (folder / "tiny.toml").write_text(TINY)
    assert main(["--config", str(folder / "tiny.toml"), "--out", str(folder / "reports/demo"), "--only", "twfe"]) == 0
    shutil.copytree(folder / "reports/demo/demo/files", folder / "sec")
    names = {"unit": "county", "time": "year", "cohort": "first_year", "y": "employment", "x": "population"}
    random_frame(units=80).rename(columns=names).to_csv(folder / "counties.csv", index=False)
    return folder


def run_command(words, site, monkeypatch):
    module, flags = ("melo.run_all", words[1:]) if words[0] == "melo" else (words[2], words[3:])
    if any(mark in words for mark in PARSED_ONLY):
        importlib.import_module("melo.simulate.__main__" if module == "melo.simulate" else module)._parser().parse_args(
            flags
        )
        return
    if module == "melo.run_all" and "--only" not in flags:
        flags += ["--only", "twfe"]
    if "--contact" in flags:
        flags += ["--base-url", site.url]
    monkeypatch.setattr(sys, "argv", [module, *flags])
    with pytest.raises(SystemExit) as ended:
        runpy.run_module(module, run_name="__main__")
    assert ended.value.code == 0, words


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, template, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(template, tmp_path / "reader"))
    archive, names, ran = next(template.glob("sec/individual*.zip")).read_bytes(), {}, 0
    quarters = {
        f"individual_security_exchange_{year}_q{q}.zip": archive for year in (2023, 2024, 2025) for q in range(1, 5)
    }
    with serving(quarters) as site:
        for language, code in blocks(page):
            lines = (
                [shlex.split(line, comments=True) for line in code.replace("\\\n", " ").splitlines()]
                if language == "sh"
                else []
            )
            for words in lines:
                if words[:1] == ["melo"] or (words[:2] == ["python", "-m"] and not words[2].startswith("benchmarks")):
                    run_command(words, site, monkeypatch)
                    ran += 1
                elif words[:1] == ["make"]:
                    assert f"\n{words[1]}:" in (ROOT / "Makefile").read_text()
                    ran += 1
            if language == "python":
                exec(code, names)
                ran += 1
            elif language == "toml":
                (tmp_path / "example.toml").write_text(code)
                ran += bool(importlib.import_module("melo.config").load(tmp_path / "example.toml"))
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8").lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_reference_has_every_analysis_and_argument(name):
    (line,) = re.findall(rf"^\| `{name}` \|.*", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    function = getattr(importlib.import_module(f"analyses.{name}"), name)
    documented = dict(re.findall(r"`(\w+)=(.*?)`", line))
    assert documented == {key: repr(value).replace("'", '"') for key, value in (function.__kwdefaults__ or {}).items()}
