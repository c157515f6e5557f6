"""Run replications that are stored as they finish, so that a rerun resumes."""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
import sklearn

from data_pipeline.errors import InputError
from data_pipeline.runtime.outputs import code_digest, file_digest, fingerprint, read_json, write_atomically
from data_pipeline.runtime.parallel import Workers
from melo.simulate import causes, design, updates, variants

LIBRARIES = ("numpy", "scipy", "scikit-learn")


def collect(count: int, seed: int, store: Path, workers: Workers) -> list[pd.DataFrame]:
    """The measurements of the main study, `causes` and `updates`. Replications already in `store` are not rerun."""
    try:
        import xgboost
    except ImportError:
        raise InputError('The study needs XGBoost. In the melo folder, run: pip install ".[paper]"') from None
    versions = [xgboost.__version__, *map(version, LIBRARIES)]
    sources = [file_digest(Path(str(module.__file__))) for module in (design, causes, updates, variants)]
    stamp = fingerprint(seed, code_digest("draci"), sources, versions)
    paths = [store / stamp / f"{replication}.json" for replication in range(count)]
    missing = [number for number, path in enumerate(paths) if not read_json(path)]
    tasks = [(number, seed) for number in missing]
    for number, found in zip(missing, workers.map(_replicate_all, tasks, "replications", processes=True), strict=True):
        write_atomically(paths[number], json.dumps(found).encode())
    stored = [read_json(path) for path in paths]
    return [pd.DataFrame([row for one in stored for row in one[part]]) for part in ("rows", "causes", "updates")]


def _replicate_all(replication: int, seed: int) -> dict[str, list[dict[str, Any]]]:
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        scenarios = [scenario for scenario in design.SCENARIOS if replication % scenario.every == 0]
        rows = [row for scenario in scenarios for row in design.replicate(scenario, replication, seed)]
        return {
            "rows": rows,
            "causes": causes.replicate(replication, seed),
            "updates": updates.replicate(replication, seed),
        }
