"""What `import draci` loads, and what `help()` says about each public name."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import draci


def documented():
    """Every public class, method and function, by its dotted name."""
    found = {}
    for name in draci.__all__:
        value = getattr(draci, name)
        found |= {f"{name}.{key}": getattr(value, key) for key in value.__all__} if inspect.ismodule(value) else {}
        found[name] = value
    for name, owner in list(found.items()):
        if inspect.isclass(owner):
            for key, member in vars(owner).items():
                member = getattr(member, "fget", None) or getattr(member, "__func__", member)
                if not key.startswith("_") and inspect.isfunction(member) and member.__module__.startswith("draci"):
                    found[f"{name}.{key}"] = member
    return {name: value for name, value in found.items() if inspect.isclass(value) or inspect.isfunction(value)}


@pytest.mark.parametrize(("name", "value"), documented().items(), ids=list(documented()))
def test_help_names_every_argument_and_has_an_example(name, value):
    text = inspect.getdoc(value)
    listed = {word for line in re.findall(r"^\**(\w[\w, ]*?)(?: : .*)?$", text, re.M) for word in line.split(", ")}
    signature = inspect.signature(value)
    assert set(signature.parameters) - {"self", "cls"} <= listed
    assert "Examples\n--------\n>>>" in text
    if inspect.isfunction(value) and signature.return_annotation is not None:
        assert "Returns\n-------" in text or "Yields\n------" in text


def test_heavy_libraries_load_only_for_the_names_that_need_them():
    script = """
import sys, draci
def loaded(): print([name for name in ("numba", "sklearn") if name in sys.modules])
draci.processes.simulate(n=50), draci.diagnostics, draci.baselines, draci.DRACIResult
loaded()
draci.adaptive_quantiles(range(30))
loaded()
draci.adaptive_quantiles(range(3000))
loaded()
draci.DRACI
loaded()
"""
    root = Path(draci.__file__).parents[1]
    said = subprocess.run([sys.executable, "-c", script], cwd=root, capture_output=True, text=True, check=True).stdout
    assert said.splitlines() == ["[]", "[]", "['numba']", "['numba', 'sklearn']"]


def test_an_unknown_name_is_an_attribute_error_and_known_ones_are_listed():
    assert not hasattr(draci, "DRACY")
    assert {"DRACI", "baselines"} <= set(dir(draci))
