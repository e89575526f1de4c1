import csv
import datetime as dt
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from engine.tables import limits, parse_json, parse_table, parse_xml, read_table
from engine.tables.times import read_times

CLEAN = "bus,kv,load_kw\nMühle,12.66,1200.5\nPier,0.4,80\n"


def buses(data):
    return parse_table(data if isinstance(data, bytes) else data.encode(), "buses.csv", expect=("bus", "kv", "load_kw"))


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"S{number + 1}")
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def zipped(**files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accent": CLEAN.replace("ü", "u\u0308"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "german": "Bus;kV;Load (kW)\r\nMühle;12,66;1.200,5\r\nPier;0,4;80\r\n",
    "french": "bus;kv;load_kw\nMühle;12,66;1\u202f200,5\nPier;0,4;80",
    "quoted thousands": 'BUS , KV , LOAD_KW\n"Mühle" ,12.66,"1,200.5"\nPier, 0.4 ,80\n',
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles and blanks": "Buses, as of May\n\n,,\n" + CLEAN.replace("\nPier", "\n,,\n# a remark\nPier") + "\n\n",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "footer": CLEAN + "\nExported from the asset register\n",
    "gzip": gzip.compress(CLEAN.encode()),
    "zip": zipped(buses=CLEAN),
    "xlsx": workbook(
        [["Notes"]], [["Buses"], [], ["Bus", "kV", "Load kW"], ["Mühle", 12.66, 1200.5], ["Pier", 0.4, 80]]
    ),
}


@pytest.mark.parametrize("form", SAVED)
def test_an_ordinary_file_reads_like_a_clean_one(form):
    table = buses(SAVED[form])
    assert list(table.frame) == ["bus", "kv", "load_kw"]
    assert table.frame["bus"].tolist() == ["Mühle", "Pier"]
    assert table.numbers("kv").tolist() == [12.66, 0.4]
    assert table.numbers("load_kw").tolist() == [1200.5, 80]


@pytest.mark.parametrize("cell", ["NaN", "inf", "-Infinity", "true", "abc", "1e999", "#DIV/0!", "1_0", "12%", "1.2.3"])
def test_what_is_no_number_is_refused_with_file_row_and_column(cell):
    with pytest.raises(InputError, match=r"buses.csv, row 6, column load_kw: .* is not a number"):
        buses(f'Title\n\nbus,kv,load_kw\n"two\nlines",1,2\nB,1,{cell}\n').numbers("load_kw")


@pytest.mark.parametrize("cell", ["#DIV/0!", "=A1*2", True])
def test_a_workbook_cell_without_a_number_is_not_taken_for_empty(cell):
    with pytest.raises(InputError, match="row 2, column kv"):
        buses(workbook([["bus", "kv"], ["A", cell]])).numbers("kv")


def test_a_mark_that_could_be_either_is_asked_about():
    data = b"bus;load_kw\nA;1.234\nB;980\n"
    with pytest.raises(InputError, match="--decimal"):
        buses(data).numbers("load_kw")
    assert parse_table(data, "f", expect=["bus"], decimal=",").numbers("load_kw").tolist() == [1234, 980]
    assert buses("bus;kv;load_kw\nA;0,4;1.234\n").numbers("load_kw").tolist() == [1234]
    assert buses('bus,load_kw\nA,"79 083,837"\n').numbers("load_kw").tolist() == [79083.837]
    with pytest.raises(InputError, match="decimal mark"):
        buses("bus;kv\nA;0,4\nB;0.4\n").numbers("kv")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("bus,kv\nA,0,4\n", "row 2: The row has 3 cells"),
        ('bus,kv\n"A,1\nB,2\n', "row 2: A quotation mark"),
        ("bus,kv,kV\nA,1,2\n", "Two columns"),
        ("\n \n", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x01", "not a text file"),
        (SAVED["xlsx"][:900], "damaged"),
    ],
)
def test_a_broken_table_is_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        buses(data)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_sheets_with_one_header_are_joined_and_keep_their_places():
    table = buses(workbook([["bus", "kv"], ["A", 1]], [["bus", "kv"], [], ["B", "x"]]))
    with pytest.raises(InputError, match="sheet S2, row 3, column kv"):
        table.numbers("kv")


@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=8),
    st.sampled_from([",", ";", "\t", "|"]),
    st.sampled_from([(".", ""), (".", ","), (",", ""), (",", "."), (",", " "), (".", "'")]),
)
def test_numbers_survive_any_locale(cents, separator, marks):
    spelled = [f"{value / 100:,.2f}".translate(str.maketrans({".": marks[0], ",": marks[1]})) for value in cents]
    csv.writer(text := io.StringIO(), delimiter=separator).writerows([["bus", "kv"], *(["A", s] for s in spelled)])
    assert buses(text.getvalue()).numbers("kv").tolist() == [value / 100 for value in cents]


def times(*cells, **options):
    table = parse_table("\n".join(["at;n", *(f"{cell};x" for cell in cells)]).encode(), "f", expect=["at"])
    return read_times(table, "at", "Europe/Berlin", **options).tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-25 14:30", "2024-03-25T13:30:00Z", "2024-03-25T08:30:00.000-05:00", "2024/03/25 13:30:00+00"),
        *("25.03.2024 14:30", "25.3.24 14:30", "25/03/2024 14:30", "3/25/2024 2:30 PM", "25-03-2024 14:30:00"),
        *("25-Mar-2024 14:30", "March 25, 2024 2:30pm", "Mon, 25 Mar 2024 13:30:00 GMT", "25. März 2024 14:30"),
        *("202403251430", "20240325T1330Z", "1711373400", "1711373400000", "45376.604167", "2024-03-25 14:30 (CET)"),
    ],
)
def test_every_spelling_of_one_instant(cell):
    assert times(cell) == [dt.datetime(2024, 3, 25, 13, 30, tzinfo=dt.UTC)]


def test_day_or_month_first_is_never_guessed():
    with pytest.raises(InputError, match=r"2024-02-01 \(--date-order dmy\) or 2024-01-02 \(--date-order mdy\)"):
        times("01/02/2024 12:00")
    assert times("01/02/2024 12:00", date_order="mdy") == [pd.Timestamp("2024-01-02T11:00Z")]
    assert times("01/02/2024 12:00", "13/02/2024 12:00")[0] == pd.Timestamp("2024-02-01T11:00Z")


@pytest.mark.parametrize(
    "cell", ["2024-02-30 10:00", "2024-03-25 25:00", "2024-03-31 02:30", "soon", "2024-01-01 1:00 XYZ"]
)
def test_a_time_that_does_not_exist(cell):
    with pytest.raises(InputError, match="row 2, column at"):
        times(cell)


def test_limits(monkeypatch, tmp_path):
    with (tmp_path / "big.csv").open("wb") as big:
        big.truncate(limits.MAX_BYTES + 1)
    with pytest.raises(InputError, match="limit of 100,000,000 bytes"):
        read_table(tmp_path / "big.csv")
    with pytest.raises(InputError, match=r"limit of .* rows"):
        buses("a\n" * (limits.MAX_ROWS + 1))
    with pytest.raises(InputError, match=r"limit of .* columns"):
        buses("a," * limits.MAX_COLUMNS + "a")
    with pytest.raises(InputError, match="nesting"):
        parse_json(b"[" * 100_000, "f")
    with pytest.raises(InputError, match="nesting"):
        parse_xml(b"<a>" * 100_000, "f")
    assert parse_json(b'["' + b"[" * 100 + b'\\""]', "f") == ["[" * 100 + '"']
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match=r"limit of .* cells"):
        read_table(tmp_path / "far.xlsx")
    monkeypatch.setattr(limits, "MAX_UNPACKED_BYTES", 5000)
    monkeypatch.setattr(limits, "MAX_BYTES", 5000)
    for packed in (zipped(a="0" * 6000), gzip.compress(b"0" * 6000)):
        with pytest.raises(InputError, match="unpacked"):
            buses(packed)


def test_entities_are_never_expanded():
    with pytest.raises(InputError, match="entities"):
        parse_xml(b'<!DOCTYPE a [<!ENTITY x "text">]><a>&x;</a>', "f")
