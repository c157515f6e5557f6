"""Time a process and read its peak memory. Needs a POSIX system."""

import json
import os
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
import psutil

# A child's peak starts from its parent's, so a small interpreter stands between us and the work.
_LAUNCHER = (
    "import os, subprocess, sys, time; started = time.perf_counter(); "
    "_, status, usage = os.wait4(subprocess.Popen(sys.argv[1:]).pid, 0); "
    "print(); print(usage.ru_maxrss, time.perf_counter() - started); sys.exit(bool(status))"
)
_SAMPLED_EVERY = 0.2  # seconds
_WORTH_A_COUNT = 1.02  # times the most resident memory so far: counting shared pages stalls a large process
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


def _share_of_memory(process: psutil.Process) -> int:
    """On Linux, a page that several processes map is divided among them, and so counts once in their sum."""
    return int(process.memory_full_info().pss if psutil.LINUX else process.memory_info().rss)


def command(*arguments: object) -> Run:
    """A module of Python and its arguments."""
    return program(sys.executable, "-m", *arguments)


def program(*words: object) -> Run:
    """The memory is the exact peak of one process, or that of all its processes together as sampled, if higher."""
    line, together = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, words)], 0
    resident = 0
    with psutil.Popen(line, stdout=subprocess.PIPE, text=True, env=_ENVIRONMENT) as launcher:
        while True:
            try:
                *output, last = launcher.communicate(timeout=_SAMPLED_EVERY)[0].splitlines()
                break
            except subprocess.TimeoutExpired:
                with suppress(psutil.NoSuchProcess):
                    processes = launcher.children(recursive=True)
                    if (now := sum(process.memory_info().rss for process in processes)) > _WORTH_A_COUNT * resident:
                        resident, together = now, max(together, sum(map(_share_of_memory, processes)))
    if launcher.returncode:
        raise subprocess.CalledProcessError(launcher.returncode, line[4:])
    peak, wall = map(float, last.split())
    alone = peak * (1 if os.uname().sysname == "Darwin" else 1024)
    return Run(wall, wall, max(alone, together) / 1e9, "\n".join(output).strip())


def answered(run: Run) -> Run:
    """With the time and the answer that a side gave in its last line."""
    found = json.loads(run.output.splitlines()[-1])
    return replace(run, seconds=found["seconds"], answer=tuple(found["answer"]))


def case(side: str, source: object) -> Run:
    """One side of a benchmark, in a new process."""
    return answered(command("benchmarks.cases", side, source))
