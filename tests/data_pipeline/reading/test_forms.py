"""Every form of every table gives the clean file's result, or says what is ambiguous."""

import pandas as pd
import pyarrow as pa
import pytest

from data_pipeline import InputError, ReadOptions, read_table
from data_pipeline.markets.parts import parse_file
from data_pipeline.reading.sources import source_at
from tests.data_pipeline.files import MIDAS, NEW_HEADER, RULE_605, SECURITY_HEADER, SECURITY_ROW, new_row, put
from tests.data_pipeline.forms import ANY_TABLE, FORMS

SEC_FILES = {
    "per exchange": (MIDAS, ",", FORMS),
    "per security": (f"{SECURITY_HEADER}\n{SECURITY_ROW}\n{SECURITY_ROW.replace('AAPL', 'NAN')}", ",", FORMS),
    "26 fields": (RULE_605, "|", ANY_TABLE),
    "55 fields": (f"{NEW_HEADER}\n{new_row()}\n{new_row('BRK B')}", "|", FORMS),
}
PANEL = "ticker,date,adoption_date,y\nNAN,2024-04-15,2024-05-06,1234.5\nB,2024-04-16,,-0.25\nB,2024-05-06,,\n"


def rows_of(content, delimiter=","):
    return [line.split(delimiter) for line in content.splitlines()]


def read(folder, name, content, **options):
    columns = {"labels": ["ticker"], "periods": ["date", "adoption_date"], "numbers": ["y"]}
    return read_table(put(folder, {name: content}) / name, **columns, options=ReadOptions(**options))


@pytest.mark.parametrize(("kind", "form"), [(kind, form) for kind, (*_, forms) in SEC_FILES.items() for form in forms])
def test_sec_files(tmp_path, kind, form):
    content, delimiter, _ = SEC_FILES[kind]
    suffix, saved = FORMS[form](rows_of(content, delimiter))
    put(tmp_path, {"clean.txt": content, f"saved.{suffix}": saved})
    tables = []
    for name in ("clean.txt", f"saved.{suffix}"):
        (source,) = source_at(tmp_path / name).unpacked()
        part = parse_file(source, tmp_path / f"{name[:5]}.arrow", ReadOptions())
        tables.append(pa.ipc.open_file(part.path.read_bytes()).read_all().to_pylist())
    assert tables[0] == tables[1]


@pytest.mark.parametrize("form", FORMS)
def test_panels(tmp_path, form):
    suffix, saved = FORMS[form](rows_of(PANEL))
    found, clean = read(tmp_path, f"saved.{suffix}", saved), read(tmp_path, "clean.csv", PANEL)
    if form == "dates as %Y%m%d":  # a panel turns these numbers into dates
        for name in ("date", "adoption_date"):
            found[name] = pd.to_datetime(found[name].astype("Int64").astype(str), format="%Y%m%d").astype("M8[s]")
    pd.testing.assert_frame_equal(found, clean)


def test_an_ambiguous_date_names_the_option_that_settles_it(tmp_path):
    content = "ticker,date,adoption_date,y\nA,03/04/2024,,1\n"
    with pytest.raises(InputError, match=r"p\.csv, data row 1, column date: '03/04/2024'.*--date-order"):
        read(tmp_path, "p.csv", content)
    assert [read(tmp_path, "p.csv", content, date_order=order).date[0].month for order in ("dmy", "mdy")] == [4, 3]


@pytest.mark.parametrize(("label", "encoding"), [("Газпром", "cp1251"), ("中国银行", "gbk")])
def test_another_code_page_is_not_read_as_western(tmp_path, label, encoding):
    content = PANEL.replace("NAN", label).encode(encoding)
    with pytest.raises(InputError, match="--encoding"):
        read(tmp_path, "p.csv", content)
    assert read(tmp_path, "p.csv", content, encoding=encoding).ticker[0] == label
    assert read(tmp_path, "p.csv", PANEL.replace("NAN", "Société").encode("cp1252")).ticker[0] == "Société"


def test_an_ambiguous_number_names_the_option_that_settles_it(tmp_path):
    content = "ticker\tdate\tadoption_date\ty\nA\t1\t\t1,234\n"
    with pytest.raises(InputError, match="--decimal"):
        read(tmp_path, "p.txt", content)
    assert [read(tmp_path, "p.txt", content, decimal=mark).y[0] for mark in ("point", "comma")] == [1234, 1.234]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (("-0.25", "oops"), "data row 2, column y: 'oops'"),
        ((",,-0.25", ""), "line 3: it has 2 fields"),
        (("04-16", "04-31"), "not a date"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, damage, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, "p.csv", PANEL.replace(*damage))
