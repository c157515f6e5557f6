"""Where R is, for the benchmarks and for `make test-r`."""

import os
import shutil
from pathlib import Path


def rscripts(*folders: str) -> list[str]:
    """RSCRIPT alone, if it is set. Otherwise those that .ci/install-r put in these folders and .r, then the PATH's."""
    installed = (Path(__file__).parents[1] / folder / "bin" / "Rscript" for folder in (*folders, ".r"))
    places = [named] if (named := os.environ.get("RSCRIPT")) else [*map(str, installed), "Rscript"]
    return [found for place in places if (found := shutil.which(place))]
