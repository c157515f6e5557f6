"""One verdict for each outcome, by the most reliable method that the design allows."""

from typing import Annotated, Literal

from analyses import Panel, Result
from analyses.api.options import (
    Absorb,
    Anticipation,
    Control,
    Covariates,
    Exposure,
    Option,
    Outcomes,
    Reads,
    Seed,
    UnitCluster,
    Weights,
)
from analyses.api.toolkit import Accepts, accepting, main
from analyses.headline.argument import Depth, argue
from analyses.headline.effects import Request


@accepting(Accepts.CROSS_SECTIONS | Accepts.NO_DATES)
def findings(
    panel: Panel,
    outcomes: Outcomes,
    *,
    random_timing: bool = False,
    covariates: Covariates = (),
    weights: Weights = None,
    cluster: UnitCluster = "unit",
    absorb: Absorb = (),
    exposure: Exposure = None,
    eligible: Annotated[str | None, Option(reads=Reads.NUMBERS)] = None,
    control: Control = "not-yet",
    anticipation: Anticipation = 0,
    seed: Seed = 0,
    checks: Literal["cautions", "all", "none"] = "cautions",
) -> Result:
    """Say whether each outcome changed, by a method that is chosen from the design and never from the result.

    With enough history the test is calibrated on placebo dates. Otherwise it is Callaway-Sant'Anna's,
    with jackknife standard errors where clusters are few, or randomisation inference where hardly any
    are treated. A dose, or a treatment that switches, has a method of its own. Every check is made by
    the same method, and one that fails adds a caution.

    Parameters
    ----------
    random_timing : bool
        Whether the timing is known to be as good as random, which allows the history-adjusted effect.
    eligible : str
        A 0/1 column that marks the units that a cohort's adoption treats. The method is then triple differences.
    checks : str
        Which checks to make: those that can raise a caution; also the bounds, other samples and groups of a
        study's report; or none, which is quickest, and leaves only the cautions that follow from the design.

    Returns
    -------
    Result
        There is one row for each outcome, with its `method`, `verdict`, `p_adjusted` and `cautions`. The
        `extras` are "checks", the other "estimators", and the "paths" of their event studies. Where controls
        run out, `later_change` is how the treated units' outcome moved over the next `later_periods`.

    Examples
    --------
    >>> import melo
    >>> panel = melo.Panel(melo.example("synthetic"))
    >>> melo.findings(panel, "y").to_frame().verdict.tolist()
    ['changed']
    """
    request = Request(
        random_timing, covariates, weights, cluster, absorb, exposure, eligible, control, anticipation, seed
    )
    return argue(panel, outcomes, request, Depth(checks))


if __name__ == "__main__":
    main(findings)
