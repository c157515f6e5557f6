"""Small SEC files, written out by hand so that their answers can be worked by hand."""

import io
import json
import zipfile

import pandas as pd

from data_pipeline import build

EXCHANGE_HEADER = (
    "Date,Security,Ticker,Exchange,McapRank,TurnRank,VolatilityRank,PriceRank,Cancels,Trades,LitTrades,OddLots,Hidden,"
    "TradesForHidden,OrderVol('000),TradeVol('000),LitVol('000),OddLotVol('000),HiddenVol('000),TradeVolForHidden('000)"
)
SECURITY_HEADER = (
    "Date,Security,Ticker,McapRank,TurnRank,VolatilityRank,PriceRank,LitVol('000),OrderVol('000),Hidden,"
    "TradesForHidden,HiddenVol('000),TradeVolForHidden('000),Cancels,LitTrades,OddLots,TradesForOddLots,"
    "OddLotVol('000),TradeVolForOddLots('000)"
)
SECURITY_ROW = "20240415,Stock,AAPL,10,5,5,9,8,500,2,10,2,10,900,80,30,100,1,10"


def midas_row(
    date=20240415, ticker="AAPL", exchange="Nasdaq", rank=10, trades=100, hidden=2.5, volume=10.25, cancels=1900
):
    return (
        f"{date},Stock,{ticker},{exchange},{rank},5,5,9,{cancels},{trades},{trades * 4 // 5},{trades // 2},"
        f"{trades // 5},{trades},1500.5,{volume},7.75,1.5,{hidden},{volume}"
    )


def midas(*rows):
    return "\n".join([EXCHANGE_HEADER, *rows, ""])


MIDAS = midas(
    *(
        midas_row(date, ticker, exchange, trades=100 + 10 * number)
        for number, ticker in enumerate(("AAPL", "BRK.B", "NAN", "TRUE"))
        for date in (20240415, 20240416)
        for exchange in ("Nasdaq", "NYSE")
    )
)


def old_row(ticker="AAPL", kind=11, size=21, here=900, effective="0.02", month=202404, center="NSDQ"):
    quoted = f"{effective}|500|0.01|0.5|400|1.5|100|0.02|2.5" if kind <= 12 else "||||||||"
    return f"Q|{center}|{month}|{ticker}|{kind}|{size}|10|2000|1000|{here}|100|1000|0|0|0|0|0.005|{quoted}"


RULE_605 = "\n".join([old_row(), old_row(kind=13), old_row("BRK B", 12, 22), old_row("NAN"), ""])
NEW_NAMES = {
    1: "DsgntParticipant", 2: "RprtEntityCd", 3: "RptDate", 4: "Symbol", 5: "LotSizeFlag", 6: "OrderSize",
    7: "OrderType", 8: "CvrdOrderCnt", 10: "CvrdOrderQty", 11: "CvrdOrderCnclQty", 12: "CvrdOrderExctdQty",
    13: "CvrdOrderExctdAwayQty", 30: "AvgRealSprd5min", 34: "AvgEffctvSprd", 37: "ExctdPIOrdersQty",
    38: "ExctdPIOrdWghtdAvgAmtPerShare", 39: "ExctdPIOrdWghtdAvgTime", 40: "ExctdOrderAtQuotQty",
    41: "ExctdAtQuotOrdWghtdAvgTime", 42: "ExctdOrderOutQuotQty", 43: "ExctdOutQuotOrdWghtdAvgAmt",
    44: "ExctdOutQuotOrdWghtdAvgTime",
}  # fmt: skip
NEW_HEADER = "|".join(NEW_NAMES.get(field, f"Field{field}") for field in range(1, 56))


def new_row(ticker="AAPL", lot="ROUND", kind="MXXNN", month=202608):
    """The same executions as `old_row()`."""
    values = [
        "Q",
        "NSDQ",
        month,
        ticker,
        lot,
        1,
        kind,
        10,
        2000,
        1000,
        900,
        100,
        0.005,
        0.02,
        500,
        0.01,
        500,
        400,
        1500,
        100,
        0.02,
        2500,
    ]
    fields = dict(zip(NEW_NAMES, values, strict=True))
    return "|".join(str(fields.get(field, 0)) for field in range(1, 56))


def as_bytes(content):
    return content.encode() if isinstance(content, str) else content


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name, (2024, 7, 1, 0, 0, 0)), as_bytes(content), zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def put(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(as_bytes(content))
    return folder


class Built:
    """Put files in a folder and build it."""

    def __init__(self, root, files, **settings):
        self.data, self.out = put(root / "data", files), root / "out"
        self.parsed = build(self.data, self.out, **{"jobs": 1, **settings})["files_parsed"]
        self.quality = json.loads((self.out / "quality.json").read_text("utf-8"))
        self.warnings = " ".join(self.quality["warnings"])
        self.daily, self.venues, self.monthly = (
            pd.read_parquet(path) if (path := self.out / f"{name}.parquet").exists() else None
            for name in ("daily", "daily_venues", "monthly")
        )
