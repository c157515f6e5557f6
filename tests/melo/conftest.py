import pytest

from melo.run_all import main

SMALL = """
[demo]
tickers = 400
exchanges = 3
start = 2023-10-01
end = 2024-06-30
[cate]
trees = 40
[inference]
draws = 199
"""


@pytest.fixture(scope="session")
def small_config(tmp_path_factory):
    path = tmp_path_factory.mktemp("config") / "study.toml"
    path.write_text(SMALL)
    return path


@pytest.fixture(scope="session")
def demo(tmp_path_factory, small_config):
    """The outputs of a small demo with every step. Tests must not change them."""
    out = tmp_path_factory.mktemp("demo")
    assert main(["--config", str(small_config), "--out", str(out)]) == 0
    return out


@pytest.fixture(scope="session")
def castle(tmp_path_factory):
    """The outputs of the example, with a small forest. Tests must not change them."""
    out = tmp_path_factory.mktemp("castle")
    (out / "quick.toml").write_text("[cate]\ntrees = 8\n[inference]\ndraws = 99")
    assert main(["--example", "castle", "--config", str(out / "quick.toml"), "--out", str(out)]) == 0
    return out
