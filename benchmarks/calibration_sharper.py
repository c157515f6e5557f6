"""Findings, history-adjusted effects and each ticker's own effect, on real noise with planted effects."""

from typing import Any

import numpy as np
import pandas as pd

import melo
from analyses import Panel
from analyses.headline.verdicts import CHANGED, with_verdicts
from analyses.render.table import Table, number, percent
from benchmarks.real_noise import CREDIT, OUTCOMES, RISE, false_rollout

SHARE_CHANGED = 0.1  # few enough that a list of changed units could easily be mostly false
SHOWN = {
    "Reports that claim a change, with no effect": percent,
    "Reports that find a 10% rise in volume": percent,
    "History-adjusted: size": percent,
    "History-adjusted: coverage of a constant effect": percent,
    "History-adjusted: bias, in its own standard errors": number,
    "History-adjusted: width over TWFE's by ticker": number,
    "Unit effects: coverage, nominal 90%": percent,
    "Unit effects: lowest coverage in a fifth by volume or volatility": percent,
    "Unit effects: highest coverage in such a fifth": percent,
    "Unit effects: median width over DR-ACI's": number,
    "Unit effects: false discovery rate": percent,
    "Unit effects: changed tickers that are listed": percent,
    "Unit effects: lists that are not empty, with no effect": percent,
}
(CLAIMS, POWER, SIZE, COVERS, BIAS, WIDTH, UNIT_COVERS, LOWEST, HIGHEST, UNIT_WIDTH, FDR, LISTED, ANY_LISTED) = SHOWN
Measures = list[tuple[str, str, float]]


def replicate(start: int, forest: bool) -> list[dict[str, Any]]:
    frame = false_rollout(start)
    found = _averages(frame) + _units(frame, np.random.default_rng(start), forest)
    return [{"name": name, "outcome": outcome, "value": float(value)} for name, outcome, value in found]


def _averages(frame: pd.DataFrame) -> Measures:
    """With random timing, a finding is the history-adjusted effect."""
    planted, panel = {"log_volume": RISE, "log_range": 0.002}, Panel(frame)
    raised = panel.assign({name: panel.values(name) + size * panel.treated for name, size in planted.items()})
    null, effect = (
        melo.findings(data, OUTCOMES, random_timing=True, checks="none").to_frame() for data in (panel, raised)
    )
    only_volume_rose = with_verdicts(pd.concat([effect[:1], null[1:]]))
    twfe = melo.twfe(panel, OUTCOMES, cluster="unit").to_frame()
    found = [(CLAIMS, "", (null.verdict == CHANGED).any()), (POWER, "", only_volume_rose.verdict[0] == CHANGED)]
    for name, size in planted.items():
        adjusted, plain, empty = (rows[rows.outcome == name].iloc[0] for rows in (effect, twfe, null))
        found += [
            (SIZE, name, empty.p_value <= 0.05),
            (COVERS, name, adjusted.ci_low <= size <= adjusted.ci_high),
            (BIAS, name, (adjusted.estimate - size) / adjusted.std_error),
            (WIDTH, name, (adjusted.ci_high - adjusted.ci_low) / (plain.ci_high - plain.ci_low)),
        ]
    return found


def _units(frame: pd.DataFrame, rng: np.random.Generator, forest: bool) -> Measures:
    """Every ticker gets its own effect. For the lists, a tenth get one of three times their own spread."""
    found: Measures = []
    before = frame[frame.date < frame.adoption_date.min()].groupby("ticker", observed=False)
    traits = pd.DataFrame({"volume": before.log_volume.mean(), "volatility": before.log_range.mean()})
    fifths, code = traits.rank(pct=True).mul(5).apply(np.ceil), frame.ticker.cat.codes.to_numpy()
    for name in OUTCOMES:
        spread = before[name].std().fillna(0)
        varied = spread.median() * pd.Series(rng.normal(0.2, 0.5, len(spread)), spread.index)
        sparse = 3 * spread * (rng.random(len(spread)) < SHARE_CHANGED)
        truths = {"varied": varied, "sparse": sparse, "null": 0 * spread}
        panel = Panel(
            frame.assign(**{key: frame[name] + truth.to_numpy()[code] * frame.treated for key, truth in truths.items()})
        )
        units = {
            key: melo.unit_effects(panel, key).extras["units"].dropna(subset="effect").set_index("unit")
            for key in truths
        }
        bands, listed = units["varied"], units["sparse"].listed
        covered = varied[bands.index].between(bands.low, bands.high)
        changed = sparse[listed.index] > 0
        found += [
            (UNIT_COVERS, name, covered.mean()),
            (FDR, name, (listed & ~changed).sum() / max(listed.sum(), 1)),
            (LISTED, name, listed[changed].mean()),
            (ANY_LISTED, name, units["null"].listed.any()),
            *(
                (f"{trait} {fifth}", name, share)
                for trait in fifths
                for fifth, share in covered.groupby(fifths[trait]).mean().items()
            ),
        ]
        if forest:
            wide = melo.cate(panel, "varied", trees=100).extras["units"]
            found.append((UNIT_WIDTH, name, (bands.high - bands.low).median() / (wide.pi_high - wide.pi_low).median()))
    return found


def summary(measured: pd.DataFrame, count: int) -> Table:
    means = measured.groupby(["name", "outcome"]).value.mean().unstack().reindex(columns=["", *OUTCOMES])
    fifths = means[~means.index.isin(list(SHOWN))]
    means.loc[LOWEST], means.loc[HIGHEST] = fifths.min(), fifths.max()
    rows = [[name, *map(shown, means.loc[name])] for name, shown in SHOWN.items() if name in means.index]
    notes = [f"There are {count} placebo rollouts. The effects that are not zero are planted.", CREDIT]
    return Table(
        "sharper", "Sharper answers on real noise", ["Measure", "Both", "Log volume", "Log range"], rows, notes
    )
