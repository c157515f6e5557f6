"""What kind of ticker each cohort holds."""

import numpy as np

from analyses import Result
from analyses.balance import balance
from melo.study import Exhibit, Study


def daily(study: Study) -> Result:
    panel = study.daily
    codes, kinds = panel.codes("security")
    is_etf = np.append(kinds == "ETF", False)[codes]
    traits = {
        "Market cap decile (stocks)": np.where(is_etf, np.nan, panel.values("mcap_rank")),
        "Share that are ETFs": is_etf.astype(float),
        "Daily trades": np.expm1(panel.values("log_trades")),
        "Daily volume (1,000 shares)": np.expm1(panel.values("log_trade_volume")),
    }
    return balance(panel.assign(traits), list(traits))


EXHIBITS = (
    Exhibit(
        "cohorts",
        "Cohort characteristics",
        daily,
        "If the first letter is as good as random, early and late cohorts hold similar tickers. Differences under "
        "0.1 standard deviations are small.",
    ),
)
