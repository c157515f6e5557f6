"""Time a process and read its peak memory. Needs a POSIX system."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import psutil

# A child's peak starts from its parent's, so a small interpreter stands between us and the work.
_LAUNCHER = (
    "import os, subprocess, sys; _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0); "
    "print(usage.ru_maxrss); sys.exit(bool(status))"
)
_SAMPLED_EVERY = 0.5  # seconds
_ENVIRONMENT = {**os.environ, "PYTHONHASHSEED": "0"}  # pyfixest's errors vary with the hash seed


@dataclass(frozen=True)
class Run:
    """`seconds` is the work itself, and `wall` the whole process with its imports and reading."""

    seconds: float
    wall: float
    gigabytes: float
    output: str
    answer: tuple[float, ...] = ()

    def gap(self, other: "Run") -> float:
        """The largest difference between two answers, relative to the largest number in them."""
        return float(np.abs(np.subtract(self.answer, other.answer)).max() / np.abs(other.answer).max())


def command(*arguments: object) -> Run:
    """The memory is the exact peak of one process, or that of all its processes together as sampled, if higher."""
    started, together = time.perf_counter(), 0
    line = [sys.executable, "-S", "-c", _LAUNCHER, sys.executable, "-m", *map(str, arguments)]
    with psutil.Popen(line, stdout=subprocess.PIPE, text=True, env=_ENVIRONMENT) as launcher:
        while True:
            try:
                *output, peak = launcher.communicate(timeout=_SAMPLED_EVERY)[0].splitlines()
                break
            except subprocess.TimeoutExpired:
                with suppress(psutil.NoSuchProcess):
                    together = max(together, sum(job.memory_info().rss for job in launcher.children(recursive=True)))
    if launcher.returncode:
        raise subprocess.CalledProcessError(launcher.returncode, line[4:])
    wall, alone = time.perf_counter() - started, int(peak) * (1 if os.uname().sysname == "Darwin" else 1024)
    return Run(wall, wall, max(alone, together) / 1e9, "\n".join(output))


def case(side: str, source: object) -> Run:
    """One side of a benchmark, in a new process."""
    run = command("benchmarks.cases", side, source)
    found = json.loads(run.output.splitlines()[-1])
    return replace(run, seconds=found["seconds"], answer=tuple(found["answer"]))
