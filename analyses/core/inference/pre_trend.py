import pandas as pd

from analyses.core.inference.tests import PRE_TREND


def calibrated(test, sample, width, span, anticipation) -> pd.DataFrame:
    return test.row(PRE_TREND)
