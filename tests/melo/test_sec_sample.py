import json

import pandas as pd

from melo.run_all import main
from tests.data_pipeline.files import midas, midas_row, put

DAYS = (20240430, 20240501, 20240502)


def test_a_new_sample_is_cut_from_the_cached_rows_and_damaged_ones_are_parsed_again(tmp_path):
    rows = [midas_row(day, ticker) for day in DAYS for ticker in ("AAPL", "MSFT", "ZION")]
    put(tmp_path, {"data/a.csv": midas(*rows)})

    def days_until(end):
        put(tmp_path, {"study.toml": f"[sample]\nend = {end}\n"})
        flags = "--data", tmp_path / "data", "--config", tmp_path / "study.toml", "--out", tmp_path / "out"
        assert main([*map(str, flags), "--only", "identification", "--jobs", "1"]) == 0
        return [
            pd.read_parquet(tmp_path / "out/panel" / f"{name}.parquet").date.nunique()
            for name in ("daily", "daily_venues")
        ]

    assert days_until("2024-05-02") == [3, 3] and days_until("2024-05-01") == [2, 2]
    (cached,) = (tmp_path / "out").rglob("cache/*.arrow")
    cached.write_bytes(cached.read_bytes()[:50])
    assert days_until("2024-04-30") == [1, 1]
    left_out = json.loads((tmp_path / "out/panel/quality.json").read_text())["rows_left_out"]
    assert left_out == {"daily": {"they are outside the sample's dates": 6}}
