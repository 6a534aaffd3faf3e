"""Files as people keep them give the clean file's fit; doubtful ones give a message."""

import datetime
import io
import sys
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bvreliability as bvr
from bvreliability.errors import DataError, DataWarning
from bvreliability.io.files import read_data

DATASETS = Path(__file__).parents[2] / "datasets"
TEXT = (DATASETS / "freund_type1.csv").read_text()
HEAD, BODY = TEXT.split("\n", 1)
CLEAN = pd.read_csv(io.StringIO(TEXT))
ROWS = [list(CLEAN.columns), *map(list, CLEAN.itertuples(index=False))]
EUROPEAN = TEXT.replace(",", ";").replace(".", ",")


def read(content, **options):
    return read_data(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_exact=True)
    fits = [bvr.FreundCensored(data).fit().params for data in (frame, CLEAN)]
    pd.testing.assert_series_equal(*fits)


def each_line(pattern, text=TEXT):
    return "".join(pattern.format(line) + "\n" for line in text.splitlines())


def worded(failed, working):
    words = {1: failed, 0: working}
    frame = CLEAN.assign(status1=CLEAN.status1.map(words), status2=CLEAN.status2.map(words))
    return frame.to_csv(index=False)


def marked(pattern):
    return "time1,time2\n" + "".join(
        f"{t1 if d1 else pattern.format(t1)},{t2 if d2 else pattern.format(t2)}\n"
        for t1, t2, d1, d2 in ROWS[1:]
    )


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


def edited(content, old, new):
    """Change the XML of the first sheet."""
    stream = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(content)) as source,
        zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for name in source.namelist():
            part = source.read(name)
            if name.endswith("sheet1.xml"):
                part = part.replace(b"<v />", b"<v/>").replace(b"<v></v>", b"<v/>")
                assert old in part
                part = part.replace(old, new)
            target.writestr(name, part)
    return stream.getvalue()


FORMS = {
    "clean": TEXT,
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.replace(",", "\t").encode("utf-16"),
    "utf-16-le unmarked": TEXT.encode("utf-16-le"),
    "utf-16-be unmarked": TEXT.encode("utf-16-be"),
    "utf-32": TEXT.encode("utf-32"),
    "western title": ("Prüfstand 3, 20 °C\n" + TEXT).encode("cp1252"),
    "korean title": ("수명 시험 결과\n" + TEXT).encode("cp949"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "mixed line ends": TEXT.replace("\n", "\r\n", 5).rstrip(),
    "dos end": TEXT + "\x1a",
    "semicolons": TEXT.replace(",", ";"),
    "tabs": TEXT.replace(",", "\t"),
    "bars": TEXT.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": each_line('"{}"', EUROPEAN.replace(";", '","')),
    "separator line": "sep=;\n" + EUROPEAN,
    "spaces": TEXT.replace(",", " , "),
    "titles": "Pump test, rig 3, bay 2\nSystems,20\n\n" + TEXT,
    "padded titles": "Pump test,,,\nStopped at,1,1,\n,,,\n" + TEXT,
    "titles with commas": "Pumps, a, b\nRig, c, d\n" + EUROPEAN,
    "group names": "times,times,flags,flags\n" + TEXT,
    "empty rows": "\n" + TEXT.replace("\n", "\n \n,,,\n", 3) + "\n,,,\n",
    "empty columns": each_line(",{},,"),
    "separator after data only": HEAD + "\n" + each_line("{},", BODY),
    "headers": "Time 1, TIME_2 ,status-1,Status 2\n" + BODY,
    "full-width digits": HEAD + "\n" + BODY.replace("4", "\uff14"),
    "nul padding": TEXT.replace("\n", "\0\0\n"),
    "F and S": worded("F", "S"),
    "T and F": worded("T", "F"),
    "failed and suspended": worded("Failed", "suspended"),
    "yes and no": worded("yes", "no"),
    "TRUE and FALSE": worded("TRUE", "FALSE"),
    "star after": marked("{}*"),
    "star before": marked("*{}"),
    "plus": marked("{}+"),
    "marks and decimal commas": marked("{} *").replace(",", ";").replace(".", ","),
    "workbook": workbook(Data=ROWS),
    "workbook with empty sheet": workbook(Blank=[], Data=ROWS),
    "workbook with title": workbook(Data=[["Pump test"], [], *([None, *row] for row in ROWS)]),
    "workbook of text": workbook(Data=[line.split(";") for line in EUROPEAN.splitlines()]),
    "workbook of booleans": workbook(
        Data=[ROWS[0], *([t1, t2, bool(d1), bool(d2)] for t1, t2, d1, d2 in ROWS[1:])]
    ),
    "workbook with marks": workbook(
        Data=[["Time 1", "Time 2"]]
        + [[t1 if d1 else f"{t1}*", t2 if d2 else f"{t2}*"] for t1, t2, d1, d2 in ROWS[1:]]
    ),
    "workbook claiming too little": edited(workbook(Data=ROWS), b'"A1:D21"', b'"A1:B2"'),
    "workbook claiming too much": edited(workbook(Data=ROWS), b'"A1:D21"', b'"A1:XFD1048576"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_gives_the_clean_fit(form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (BODY, {"header": ROWS[0]}),
        ('"Pumps" on rig 3\n\n' + TEXT, {"header": 3}),
        (each_line("  {} ", TEXT.replace(",", "   ")), {"delimiter": " "}),
        (TEXT.replace(",", "\t"), {"delimiter": "tab"}),
        (EUROPEAN, {"decimal": ",", "delimiter": ";"}),
        (TEXT.encode("cp037"), {"encoding": "cp037"}),
        (TEXT.encode("utf-8-sig"), {"encoding": "cp949"}),
        (workbook(Notes=[["see Data"]], Data=ROWS), {"sheet": "data"}),
        (workbook(Notes=[["see Data"]], Data=ROWS), {"sheet": 1}),
        (workbook(Data=[[1, 2, 3, 4], *ROWS]), {"header": 2}),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_option_gives_the_clean_fit(content, options):
    assert_clean(read(content, **options))


@pytest.mark.parametrize("path", sorted(DATASETS.glob("*.csv")), ids=lambda path: path.stem)
def test_datasets_read_as_pandas_reads_them(path):
    expected = pd.read_csv(path)
    pd.testing.assert_frame_equal(read_data(path), expected, check_exact=True)


def test_paths_streams_and_standard_input(tmp_path, monkeypatch):
    path = tmp_path / "시험 (2).dat"
    path.write_bytes(FORMS["workbook"])
    assert_clean(read_data(str(path)))
    stream = io.StringIO("\ufeff" + TEXT)
    assert_clean(read_data(stream))
    assert not stream.closed
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(FORMS["utf-16"])))
    assert_clean(read_data("-"))


def test_what_is_not_a_file(tmp_path):
    with pytest.raises(DataError, match="URLs are not read"):
        read_data((DATASETS / "uefa.csv").as_uri())
    with pytest.raises(FileNotFoundError):
        read_data(tmp_path / "absent.csv")
    with pytest.raises(TypeError, match="DataFrame"):
        read_data(CLEAN)
    with pytest.raises(DataError, match="binary mode"):
        read_data(io.TextIOWrapper(io.BytesIO(FORMS["korean title"]), encoding="utf-8"))


@pytest.mark.parametrize(
    ("encoding", "label"),
    [("cp1252", "Größe"), ("cp949", "펌프"), ("cp949", "고온 25℃"), ("cp1251", "Двигатель новый")],
)
def test_guessed_code_page_is_announced(encoding, label):
    content = f"time1,time2,kind\n1,2,{label}\n3,4,plain\n".encode(encoding)
    with pytest.warns(DataWarning, match=f"encoding='{encoding}'"):
        assert read(content).kind[0] == label
    assert read(content, encoding=encoding).kind[0] == label


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a,b\n1.234,2.345", {}, [1.234]),
        ('a,b\n"1,234",1\n"2,345.5",1', {}, [1234, 2345.5]),
        ('a,b\n"1,234",1\n"1,234,567",1', {}, [1234, 1234567]),
        ("a;b\n1,234;1\n0,345;1", {}, [1.234, 0.345]),
        ("a;b\n1,234;2,5", {}, [1.234]),
        ("a;b\n1.234;2,5", {}, [1234]),
        ("a\tb\n1,234\t2.5", {}, [1234]),
        ("a;b\n1.234,5;1\n2.000;1", {}, [1234.5, 2000]),
        ("a;b\n1 234,5;1\n2\u202f000;1", {}, [1234.5, 2000]),
        ("a;b\n1'234.5;1", {}, [1234.5]),
        ("a;b\n1,5E+03;1\n\u22122;1", {}, [1500, -2]),
        ("a;b\n1,234;1", {"decimal": ","}, [1.234]),
        ("a;b\n1,234;1", {"decimal": "."}, [1234]),
        ("a;b\n1,234;1", {"thousands": ","}, [1234]),
        ("a;b\n1,234;1", {"thousands": ""}, [1.234]),
        ("a,b\n1.234,1", {"thousands": "."}, [1234]),
        ("a,b\n1.5,1\nNA,1\n,1\n-,1\ninf,1", {}, [1.5, np.nan, np.nan, np.nan, np.inf]),
        ("a,b\nNA,1\n,2", {}, [np.nan, np.nan]),
    ],
)
def test_notation(text, options, expected):
    np.testing.assert_array_equal(read(text, **options).a, expected)


def test_workbook_numbers_ignore_the_notation_of_its_text():
    frame = read(workbook(Data=[["a", "b"], [1.234, 1], ["2,5", 2]]))
    assert frame.a.tolist() == [1.234, 2.5]


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8))
def test_repr_round_trips(values):
    text = "time1,time2\n" + "".join(f"{value!r},0.5\n" for value in values)
    assert read(text).time1.tolist() == values
    assert read(text.replace(",", ";").replace(".", ",")).time1.tolist() == values


def test_text_is_not_damaged():
    frame = read(
        "time1,time2, Region ,id,serial,note\n"
        '01,2,NA,007,12345678901234567890,"=1+1"\n'
        '3,4,None,12,12345678901234567891,"a, b\nc"\n'
        "5,6,,13,1,d\n"
    )
    assert frame.time1.tolist() == [1, 3, 5]
    assert frame.Region.fillna("blank").tolist() == ["NA", "None", "blank"]
    assert frame.id.tolist() == ["007", "12", "13"]
    assert frame.serial.nunique() == 3
    assert frame.note.tolist() == ["=1+1", "a, b\nc", "d"]


def test_accents_compare_equal_however_they_are_stored():
    frame = read(f"a,b,kind\n1,2,é\n3,4,{unicodedata.normalize('NFD', 'é')}\n")
    assert frame.kind.tolist() == ["é", "é"]


def test_other_headers_are_found_below_titles():
    frame = read("Operator,Kim\nSystems,2\n\n,left,right\n0,1.5,2\n1,3,4\n")
    assert frame.to_dict("list") == {"column_1": [0, 1], "left": [1.5, 3], "right": [2, 4]}


def test_marks_stay_when_another_column_may_be_a_status():
    frame = read("time1;time2;censored\n*16,5;2;1\n3,5;4+;0\n")
    assert frame.to_dict("list") == {
        "time1": ["16.5*", "3.5"],
        "time2": ["2", "4*"],
        "censored": [1, 0],
    }


def test_missing_status_stays_missing():
    frame = read("time1,time2,status1,status2\n1,2,F,S\n3,4,NA,F\n")
    np.testing.assert_array_equal(frame.status1, [1, np.nan])


def test_durations_and_dates_keep_their_types():
    span, day = datetime.timedelta(hours=30), datetime.datetime(2020, 3, 4)
    frame = read(workbook(Data=[["time1", "time2", "start"], [span, 2 * span, day], [span] * 2]))
    assert frame.time2.tolist() == [2 * span, span]
    assert frame.start.dtype.kind == "M"
    assert frame.start[0] == day
    again = read(frame.to_csv(index=False))
    assert again.time2.tolist() == [2 * span, span]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,5\n2,old\n3,7\n", "'old' on line 3"),
        ("a,kind\n1,Adult\n2,adult\n3,Adult\n", "'Adult', 'adult'"),
        ("time1,time2\n1,2\n3,4\n5,6\n9,12\n", "Line 5 equals the sum"),
    ],
)
def test_doubtful_content_warns(text, message):
    with pytest.warns(DataWarning, match=message):
        assert len(read(text)) == text.count("\n") - 1


REFUSED = {
    "empty": ("", "empty"),
    "blank": (" \n,,\n", "empty"),
    "header only": (HEAD, "no data follow"),
    "no header": (BODY, "Line 1 .* no header.*header="),
    "title but no header": ("Pump test\n" + BODY, "Line 2 .* no header"),
    "header below data": (BODY + TEXT, "Line 1 .* no header"),
    "repeated header": (TEXT + TEXT, "Line 22 .* repeats the header"),
    "repeated other header": ("a,b,c\n1,2,\na,b,c\n1,2,3\n4,5,6", "Line 3 .* repeats"),
    "two headers": ("a,b\nc,d\n1,2\n", "header=2"),
    "units": (f"{HEAD}\nh,h,,\n{BODY}", "'h' on line 2"),
    "units of dashes": (f"{HEAD}\n-,-,-,-\n{BODY}", "Line 2 .* units"),
    "duplicate": ("time1,Time 1\n1,2\n", "twice .*'Time 1'"),
    "short row": (TEXT + "1,2,1\n", "Line 22 .* 3 values"),
    "long row": (TEXT + "1,5,2,1,1\n", "Line 22 .* 5 values"),
    "long rows": ("time1,time2\n1,5,2,5\n3,5,4,5\n", "Line 2 .* 4 values"),
    "shifted row": ("time1,time2,load\n1,2,\n3,4,\n1,5,2,\n", "Line 4 .* 4 values"),
    "note": (TEXT + "* still working\n", "Line 22 .* footer"),
    "padded note": ("unit,a,b\nx,1,2\ny,3,4\nSource: rig 3,,\n", "Line 4 .* footer"),
    "total": ("unit,a,b\nx,1,2\ny,3,4\nTotal,4,6\n", "Line 4 .* footer"),
    "open quote": ('a,b,c\n1,2,"x\n3,4,y\n', "Line 2 .* quotation"),
    "ditto marks": ('a,b,c\n1,2,"\n3,4,"\n', "line 2 takes in the next row"),
    "spaces": (TEXT.replace(",", " "), 'delimiter=" "'),
    "ambiguous comma": ("a;b\n7;1\n1,234;2\n", "'1,234' on line 3.*decimal=\",\""),
    "ambiguous quoted comma": ('a,b\n"1,234",2\n', "'1,234' on line 2"),
    "ambiguous point": ("a;b\n1.234;2\n", "'1.234' on line 2"),
    "conflicting columns": ("a;b;c\n1,234;2,5;2.5\n", "'1,234' on line 2"),
    "slip": ("a\tb\n1.234\t1\n2.5\t1\n1,215\t1\n", "'1,215' on line 4"),
    "mixed marks": ("a;b\n1.5;1\n2,5;1\n", "'2,5' on line 3 and '1.5' on line 2"),
    "word for a time": ("time1,time2\n1,2\nabout 3,4\n", "'about 3' on line 3"),
    "footnote digit": ("time1,time2\n1,2\n3²,4\n", "line 3"),
    "underscore": ("time1,time2\n1,2\n1_0,4\n", "line 3"),
    "lone F": (worded("F", "F"), "failed or false"),
    "unknown status": (worded("F", "S").replace("S", "maybe", 1), "'maybe'.* row 2"),
    "stray byte": ("a,b,c\n1,2,éé\n".encode() + b"3,4,\xe9\n", "Line 3 .*encoding="),
    "nul": ("a,b\n1,2\n3\x004,5\n", "Line 3 has a NUL"),
    "binary": (bytes(range(256)), "not text"),
    "xls": (b"\xd0\xcf\x11\xe0" + bytes(40), r"\.xls"),
    "cut workbook": (FORMS["workbook"][:900], "not an .xlsx workbook"),
    "empty workbook": (workbook(Data=[]), "empty"),
    "two sheets": (workbook(A=ROWS, B=ROWS), "'A', 'B'.*sheet="),
    "error cell": (workbook(Data=[*ROWS, [1, "#DIV/0!", 1, 1]]), "'#DIV/0!' on line 22"),
    "date for a time": (workbook(Data=[*ROWS, [datetime.date(2020, 5, 1), 1, 1, 1]]), "line 22"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_refused(case):
    content, message = REFUSED[case]
    with pytest.raises(DataError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal must be"),
        ({"decimal": ","}, "'0.1108' on line 2, which does not fit"),
        ({"decimal": ",", "thousands": ","}, "must differ"),
        ({"thousands": "x"}, "thousands must be"),
        ({"delimiter": ",,"}, "delimiter must be"),
        ({"delimiter": ";"}, "delimiter="),
        ({"encoding": "klingon"}, "not a known"),
        ({"header": 0}, "counted from 1"),
        ({"header": "time1"}, "list of names"),
        ({"header": 99}, "beyond the end"),
        ({"header": ["a", "b"]}, "4 values"),
        ({"sheet": "Data"}, "not one"),
        ({"sheet": 1.5}, "sheet must be"),
        ({"max_bytes": 0}, "max_bytes must be"),
    ],
)
def test_wrong_option(options, message):
    with pytest.raises(ValueError, match=message):
        read(TEXT, **options)


def test_wrong_sheet():
    with pytest.raises(DataError, match="Did you mean 'Data'"):
        read(FORMS["workbook"], sheet="Date")


def test_workbook_without_openpyxl(monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(DataError, match="`excel` extra"):
        read(FORMS["workbook"])


def test_formulas_give_their_saved_results_only():
    content = workbook(Data=[["time1", "time2"], [1, "=1+1"]])
    assert read(edited(content, b"<v/>", b"<v>7.5</v>")).time2.tolist() == [7.5]
    for unsaved in (content, edited(content, b"<v/>", b"<v>0</v>")):
        with pytest.raises(DataError, match="B2 holds a formula without a saved result"):
            read(unsaved)


def test_size_limit(tmp_path):
    path = tmp_path / "data.csv"
    path.write_bytes(TEXT.encode())
    assert_clean(read_data(path, max_bytes=len(TEXT)))
    with pytest.raises(DataError, match="max_bytes="):
        read_data(path, max_bytes=len(TEXT) - 1)


def test_size_limit_stops_reading_standard_input(monkeypatch):
    stream = io.BytesIO(TEXT.encode())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(stream))
    with pytest.raises(DataError, match="max_bytes="):
        read_data("-", max_bytes=100)
    assert stream.tell() == 101


def test_size_limit_covers_what_a_workbook_expands_to():
    padded = edited(FORMS["workbook"], b"<sheetData>", b"<sheetData>" + b" " * 200_000)
    assert len(padded) < 100_000
    with pytest.raises(DataError, match="unpacks to .*max_bytes="):
        read(padded, max_bytes=100_000)
    corner = b'<row r="9000"><c r="XFD9000"><v>1</v></c></row></sheetData>'
    with pytest.raises(DataError, match="9,000 rows by 16,384 columns.*max_bytes="):
        read(edited(FORMS["workbook"], b"</sheetData>", corner))
    with pytest.raises(DataError, match="more rows than"):
        read(edited(FORMS["workbook"], b"</sheetData>", b'<row r="4000000000"/></sheetData>'))


@pytest.mark.filterwarnings("ignore::bvreliability.errors.DataWarning")
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(
    st.sampled_from(["", "a,b\n", "time1;time2\n", HEAD + "\n"]),
    st.lists(st.sampled_from([*'10,,;.\n\n\r\t "*-Fé\0', "234", "NA", "1,2\n"]), max_size=20),
    st.sampled_from(["utf-8", "cp1252", "utf-16"]),
)
def test_any_text_gives_rows_or_a_data_error(head, pieces, encoding):
    try:
        frame = read((head + "".join(pieces)).encode(encoding))
    except DataError as error:
        assert str(error).endswith(".")
    else:
        assert len(frame) and frame.columns.is_unique
