"""Run every example in the README and the manual, follow their links, and keep what is generated fresh."""

import doctest
import inspect
import io
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from contextlib import redirect_stdout
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from string import Template

import matplotlib.pyplot as plt
import pytest

from analyses.api.registry import ANALYSES
from data_pipeline.errors import Parser
from docs import generate
from melo import config
from melo.run_all import main
from melo.steps.table import STEPS
from tests.conftest import SHARED
from tests.data_pipeline.server import serving

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {name: value for name, value in generate.public().items() if callable(value) or isinstance(value, property)}
OFFLINE = "# needs the network"
SHELLS = ("sh", "bash", "powershell", "bat")
TINY_DEMO = "[demo]\ntickers = 120\nexchanges = 2\nstart = 2024-04-01\nend = 2024-06-30\n"
_BLOCK = re.compile(r"^ *```(\w*) ?(\S*)\n(.*?)^ *```\n(?:\n```text\n(.*?)^```\n)?", re.DOTALL | re.MULTILINE)


@dataclass
class Block:
    """`file` is the name under which the reader saves it, and `shown` is the output that follows it on the page."""

    language: str
    file: str
    code: str
    shown: str


def blocks(page):
    return [Block(*parts) for parts in _BLOCK.findall(page.read_text("utf-8"))]


def prose(page):
    return _BLOCK.sub("", page.read_text("utf-8"))


class FlagsAccepted(Exception):
    pass


class Reader:
    """Someone who follows one page from top to bottom, in the current folder."""

    def __init__(self, sec, site, monkeypatch):
        self.sec, self.site, self.monkeypatch = sec, site, monkeypatch
        self.names, self.variables, self.printed, self.skipped = {}, {}, "", []

    def follow(self, block):
        if block.file:
            Path(block.file).write_text(block.code, "utf-8")
        with redirect_stdout(io.StringIO()) as output:
            skips = len(self.skipped)
            if block.language in SHELLS:
                self.shell(block)
            elif block.language == "python":
                exec(block.code, self.names)
                plt.close("all")
            elif block.language == "toml":
                Path("checked.toml").write_text(block.code, "utf-8")
                config.load(Path("checked.toml"), sec=False)
            elif block.language == "latex":
                self.latex(block.code)
            else:
                assert block.file or block.language == "text", f"No test runs this block:\n{block.code}"
        self.printed += output.getvalue()
        if len(self.skipped) == skips:
            printed = iter(line.split() for line in output.getvalue().splitlines())
            for line in block.shown.splitlines():
                assert line.strip() in ("", "...") or line.split() in printed, f"{line}\nis not in\n{output.getvalue()}"

    def latex(self, code):
        if not shutil.which("pdflatex"):
            self.skipped.append("pdflatex is not installed")
            return
        Path("paper.tex").write_text(code, "utf-8")
        done = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper.tex"], capture_output=True)
        assert done.returncode == 0, done.stdout.decode(errors="replace")[-1500:]

    def shell(self, block):
        marked_above = False
        for line in block.code.replace("\\\n", " ").replace("\\", "/").splitlines():
            marked_above |= line.strip().lower().startswith(OFFLINE)
            words = [Template(word).safe_substitute(self.variables) for word in shlex.split(line, comments=True)]
            while words and re.match(r"\w+=", words[0]):
                name, _, self.variables[name] = words.pop(0).partition("=")
            if words:
                self.command(words, marked_above or OFFLINE in line.lower(), bool(block.shown))

    def command(self, words, needs_network, output_is_shown):
        program = Path(words[0]).stem
        is_python = re.fullmatch(r"py|python\d?", program)
        module, flags = (words[2], words[3:]) if is_python and words[1] == "-m" else (program, words[1:])
        if program == "make":
            targets = re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
            assert {word for word in flags if "=" not in word} <= set(targets), words
        elif is_python and words[1].endswith(".py"):
            assert (ROOT / words[1]).exists(), words
        elif module.startswith(("benchmarks.", "melo.simulate")) or "--scheduler" in flags:
            self.check_flags(module, flags)
        elif module.partition(".")[0] in ("melo", "analyses", "data_pipeline"):
            self.run_product(module, flags, output_is_shown)
        elif module in ("pytest", "ruff", "mypy"):
            assert find_spec(module), words
        elif not any(Path(word).stem.lower() == "activate" for word in words[:2]):
            assert needs_network, f"No test runs {shlex.join(words)}. If it cannot run offline, add: {OFFLINE}"

    def run_product(self, module, flags, output_is_shown):
        if any(flag.startswith("../shared/data") for flag in flags):
            if not SHARED.is_dir():
                self.skipped.append("the real panels are not in ../shared/data")
                return
            flags = [flag.replace("../shared/data", str(SHARED)) for flag in flags]
        if "--contact" in flags:
            flags += ["--base-url", self.site.url]
        elif "sec" in flags and not Path("sec").exists():
            shutil.copytree(self.sec / "demo/files", "sec")
        if module in ("melo", "melo.run_all") and (not flags or flags[0].startswith("-")):
            if "--only" not in flags:
                flags += ["--only", "findings" if output_is_shown else "identification"]
            if not {"--data", "--panel", "--example", "--config"} & set(flags):
                flags += ["--config", str(self.sec / "tiny.toml")]
        with pytest.raises(SystemExit) as ended:
            self.start(module, flags)
        assert ended.value.code == 0, shlex.join([module, *flags])

    def check_flags(self, module, flags):
        """For a command that takes too long, or needs a cluster. Other tests run those at a small size."""
        if module.startswith("benchmarks.") and "Parser(" not in Path(find_spec(module).origin).read_text("utf-8"):
            assert not any(flag.startswith("-") for flag in flags), f"{module} has no flags"
            return
        parse = Parser.parse_args

        def parse_and_stop(*arguments):
            raise FlagsAccepted(parse(*arguments))

        with self.monkeypatch.context() as patch, pytest.raises(FlagsAccepted):
            patch.setattr(Parser, "parse_args", parse_and_stop)
            self.start(module, flags)

    def start(self, module, flags):
        self.monkeypatch.setattr(sys, "argv", [module, *flags])
        runpy.run_module(module, run_name="__main__")


@pytest.fixture(scope="module")
def sec(tmp_path_factory):
    """A tiny demo, whose synthetic files stand in for the SEC's."""
    folder = tmp_path_factory.mktemp("sec")
    (folder / "tiny.toml").write_text(TINY_DEMO)
    assert main(["--config", str(folder / "tiny.toml"), "--out", str(folder), "--only", "identification"]) == 0
    return folder


@pytest.fixture
def reader(sec, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    archive = next(sec.glob("demo/files/individual*.zip")).read_bytes()
    names = (f"individual_security_exchange_{year}_q{q}.zip" for year in (2023, 2024, 2025) for q in range(1, 5))
    with serving(dict.fromkeys(names, archive)) as site:
        yield Reader(sec, site, monkeypatch)


def numbers(text):
    return set(re.findall(r"(?<![\w.])-?\d+(?:\.\d+)?", text))


@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name)
def test_examples_run(page, reader):
    for block in blocks(page):
        reader.follow(block)
    if page.name == "tutorial.md":
        assert numbers(prose(page)) - numbers(reader.printed) == set(), "No snippet prints these numbers."
    if reader.skipped:
        pytest.skip(f"the rest ran, but {reader.skipped[0]}")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(path).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    ("page", "heading", "names"), [("own-panel", "The analyses", ANALYSES), ("study", "The steps", STEPS)]
)
def test_the_lists_of_analyses_and_steps_are_complete(page, heading, names):
    table = re.search(rf"## {heading}\n\n((?:\|.*\n)+)", prose(ROOT / f"docs/{page}.md"))[1]
    assert sorted(re.findall(r"`(\w+)`", table)) == sorted(names)


def test_the_map_of_the_code_names_paths_that_exist():
    paths = re.findall(r"`((?:melo|analyses|draci|data_pipeline|tests|docs)/[a-z_./]*)`", prose(PAGES[1]))
    assert paths and [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.parametrize("path", generate.FILES)
def test_generated_files_are_fresh(path):
    is_fresh = (ROOT / path).read_text("utf-8") == generate.FILES[path]()
    assert is_fresh, f"{path} is stale. Run: python docs/generate.py"


@pytest.mark.parametrize("name", PUBLIC)
def test_help_has_each_argument_what_is_returned_and_an_example(name):
    value = PUBLIC[name]
    sections = generate.sections(value)
    assert sections[""]
    if inspect.isclass(value) and issubclass(value, Exception):
        return
    described = generate.entries(value, "Parameters") | generate.entries(value, "Attributes")
    documented = {own.lstrip("*") for names in described for own in names.split(", ")}
    if name not in ("melo.Result", "JournalTable"):  # only melo makes these
        assert {own.name for own in generate.parameters(value)} - documented == set()
    if not inspect.isclass(value) and inspect.signature(getattr(value, "fget", value)).return_annotation is not None:
        assert "Returns" in sections or "Yields" in sections
    examples = doctest.DocTestParser().get_examples(sections.get("Examples", ""))
    assert examples
    assert "needs the network" in sections["Examples"] or not any(own.options.get(doctest.SKIP) for own in examples)


def test_every_docstring_example_is_run():
    """pytest runs the examples of the packages in its testpaths, and this runs any others."""
    collected = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["pytest"]["ini_options"][
        "testpaths"
    ]
    for module in {inspect.getmodule(getattr(value, "fget", value)) for value in PUBLIC.values()}:
        if module.__name__.partition(".")[0] not in collected:
            assert doctest.testmod(module).failed == 0, module.__name__
