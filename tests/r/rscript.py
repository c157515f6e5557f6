"""Ask R, in one process. `python -m tests.r.rscript` stores its answers for the cases that `make test` checks."""

import json
import os
import subprocess
import tempfile
from pathlib import Path

from benchmarks.rscripts import rscripts
from tests.r.cases import Case, cases
from tests.r.rules import RULE_CASES

HERE = Path(__file__).parent
STORED = HERE / "answers.json"


def find_r() -> str:
    """RSCRIPT, or else the R that .ci/install-r puts in the project, or else the one on the PATH."""
    if found := rscripts():
        return found[0]
    named = os.environ.get("RSCRIPT") or "Rscript"
    raise FileNotFoundError(f"{named} was not found. Run .ci/install-r, or set RSCRIPT to R's Rscript.")


def ask(asked: list[Case]) -> dict[str, dict]:
    with tempfile.TemporaryDirectory() as name:
        folder, jobs = Path(name), {}
        for case in asked:
            case.frame().to_csv(folder / f"{case.name}.csv", index=False)
            jobs[case.name] = {"file": str(folder / f"{case.name}.csv"), "code": case.code}
        (folder / "jobs.json").write_text(json.dumps(jobs))
        subprocess.run([find_r(), HERE / "answers.R", folder / "jobs.json", folder / "answers.json"], check=True)
        found = json.loads((folder / "answers.json").read_text())
    return {case.name: {"asked": case.fingerprint(), "terms": found[case.name]} for case in asked}


if __name__ == "__main__":
    answers = ask([*cases("stored"), *RULE_CASES])
    lines = (f'"{name}":{json.dumps(found, separators=(",", ":"))}' for name, found in answers.items())
    STORED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
