import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from walshcompile.errors import InputError
from walshcompile.io.tables.csv_writer import csv_text
from walshcompile.io.tables.headers import Column
from walshcompile.io.tables.rows import MAX_ROWS
from walshcompile.io.tables.table import parse_table

TIME = Column("time", "time", ("t",))
RATE = Column("rabi_rate", "frequency", ("rabi", "Ω"))
PHASE = Column("phase", "angle")
seeded = settings(derandomize=True, deadline=None, max_examples=150)


def read(text, **keywords):
    table = parse_table(text, "a.csv", [TIME, RATE], **keywords)
    return table.numbers(TIME), table.numbers(RATE)


@pytest.mark.parametrize(
    "text",
    [
        "time (ns),rabi_rate (MHz)\n12.5,-1.125\n1500,2\n",
        "Rabi Rate [MHz];TIME [NS]\n-1,125;12,5\n2;1500",
        "sep=;\nt/ns;Ω/2π (MHz);;\n12,5;−1,125;;\n;;;\n1.500,0;2;;\n\n",
        'time_ns,rabi_rate_MHz\n"12,5","-1,125"\n"1 500",2\n',
        'time in ns,rabi kHz\n12.5,"-1,125.0"\n1500,2e3\n',
        "time\trabi\n12.5 ns\t-1.125 MHz\n1.5 µs\t2000 kHz\n",
        "time (ns),rabi (MHz)\n25/2,-1.125\n1.5 us,2\n",
        "Model,DSO 3\nTime,12:30:01\nPoints,2\n\nTime,Rabi\n(ns),(MHz)\n12.5,-1.125\n1500,2\n",
        "rabi time scan\n# time (ns)   rabi (MHz)\n 1.25e+01  -1.125\n# again\n 1500   2\n",
        ',time (ns),note,rabi (MHz)\n0,12.5,"two\nlines, one cell",-1.125\n1,1500,5" cable,2\n',
        '"time (ns)" , "rabi (MHz)"\n="12.5" , \'-1.125\n1500 , 2\n',
        "time（ns）|rabi（MHz）\n１２．５|－１．１２５\n1500|2\n",
        "time (nsec),rabi_rate_rad_s\n12.5,-7068583.470577035\n1500,12566370.614359172\n",
    ],
)
def test_every_form_gives_the_clean_values(text):
    times, rates = read(text)
    assert times.tolist() == [12.5e-9, 1500e-9]
    assert rates == pytest.approx(2e6 * np.pi * np.array([-1.125, 2]), rel=1e-15)


HEAD = "time (ns),rabi (MHz)\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("1,2\n3,4\n", "no header row"),
        (HEAD, "line 1: has no rows"),
        ("time,rabi (MHz)\n1,2\n", r"line 2, column 'time'.*no unit.*time \(ns\)"),
        ("time (ns),rabi_mhz\n1,2\n", "m is milli and M is mega"),
        ("time (MHz),rabi (MHz)\n1,2\n", "'MHz' is not a unit here"),
        ("time (ns),rabi (MHz)\nus,MHz\n1,2\n", "two units"),
        ("time (ns),t (s),rabi (MHz)\n1,2,3\n", "both .* could be the time"),
        ("time (ns),rate (MHz)\n1,2\n", "no column 'rabi_rate'"),
        (HEAD + "1,2\n1,5,2\n", "line 3: has 3 cells.*decimal commas"),
        (HEAD + '0.5,2\n"1,500",2\n', "line 3.*'1,500' is ambiguous"),
        ("time (ns);rabi (MHz)\n1.500;2\n", "line 2.*'1.500' is ambiguous"),
        ("time (ns)\trabi (MHz)\n1.500\t2,5\n", "line 2.*'1.500' is ambiguous"),
        ("time (ns);rabi (MHz)\n1,5;2.5\n1,500;2\n", "line 3.*ambiguous"),
        (HEAD + "1,2\n\n3,\n", "line 4, column 'rabi.*is empty"),
        (HEAD + "1,2\n#N/A,3\n", "line 3.*not a finite number"),
        (HEAD + "1,2\n#####,3\n", "line 3.*not a finite number"),
        (HEAD + "1,nan\n", "line 2.*not a finite number"),
        (HEAD + "1,1e999\n", "line 2.*too large"),
        (HEAD + "1,1_000\n", "line 2"),
        (HEAD + "1,(2.5)\n", "meant as negative"),
        (HEAD + "1,01/02/2024\n", "date"),
        (HEAD + "1,01.02.2024\n", "line 2.*cannot read"),
        (HEAD + '1,2\n3,"4\n5,6\n', "line 3: has a quotation mark"),
        (HEAD + "1,2\n" + HEAD + "3,4\n", "line 3"),
        ("time (ns) other rabi (MHz)\n1 2 3\n4 5\n", "line 3: has 2 cells"),
    ],
)
def test_doubt_is_an_error_that_names_the_cause(text, message):
    with pytest.raises(InputError, match=f"^a.csv: .*{message}"):
        read(text)


def phases(text):
    return parse_table(text, "a.csv", [PHASE]).numbers(PHASE)


@pytest.mark.parametrize(
    "text",
    [
        "phase\n0\nπ/2",
        "phase (deg)\n0\n90",
        "phase/pi\n0\n0.5",
        "phase_turns\n0\n1/4",
        "phase\n0\n90°",
    ],
)
def test_angles_in_any_unit(text):
    assert phases(text) == pytest.approx([0, np.pi / 2])


@pytest.mark.parametrize("text", ["phase\n0\n90", "phase\n90 deg\n5", "phase (deg)\npi/2"])
def test_degrees_are_not_taken_for_radians(text):
    with pytest.raises(InputError, match=r"degrees|radians"):
        phases(text)


def test_millihertz_stays_millihertz():
    assert read("time (s),rabi (mHz)\n1,1\n")[1] == pytest.approx([2e-3 * np.pi])


def test_a_given_unit_fills_in_for_the_file_but_never_overrides_it():
    bare = parse_table("# scope\n1,5 2\n3 4\n", "a.csv", [TIME, RATE], positional=2)
    assert bare.numbers(TIME, "us").tolist() == [1.5e-6, 3e-6]
    with pytest.raises(InputError, match='set time_unit = "ns"'):
        bare.numbers(TIME, unit_key="time_unit")
    with pytest.raises(InputError, match="is in ns, but time_unit says us"):
        parse_table(HEAD + "1,2", "a.csv", [TIME]).numbers(TIME, "us", "time_unit")


def test_too_many_rows_are_refused():
    with pytest.raises(InputError, match="more than 2,000,000 lines"):
        read(HEAD + "\n" * MAX_ROWS)


@pytest.mark.long
@seeded
@given(
    values=st.lists(st.integers(-(10**7), 10**7), min_size=1, max_size=5),
    digits=st.integers(0, 5),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", "]),
)
def test_a_spreadsheets_numbers_are_read_right_or_refused(values, digits, delimiter, marks):
    numbers = [value / 10**digits for value in values]
    locale = str.maketrans({".": marks[0], ",": marks[1:]})
    output = io.StringIO()
    rows = [[f"{number:,.{digits}f}".translate(locale), f"0{marks[0]}5"] for number in numbers]
    csv.writer(output, delimiter=delimiter, lineterminator="\n").writerows(
        [["time (s)", "rabi (Hz)"], *rows]
    )
    try:
        assert read(output.getvalue())[0].tolist() == numbers
    except InputError as error:
        assert "ambiguous" in error.message
        assert marks[1:] in (".", ",")


@seeded
@given(
    st.sampled_from([HEAD, "t;Ω\n", "time rabi\n", ""]),
    st.lists(
        st.sampled_from([*'0159,.;\t\n\n "#()-+e/%²٣', "pi", "ns", "MHz", "time"]), max_size=25
    ),
)
def test_no_text_gives_a_traceback_or_a_nan(head, pieces):
    with contextlib.suppress(InputError):
        assert np.isfinite(read(head + "".join(pieces), positional=2)).all()


def test_written_text_is_never_a_formula_and_numbers_keep_every_digit():
    row = ["=1+1", " @a", "-x", "a;=b", "a\n=b", -0.1 - 0.2, None, True]
    header, written = csv.reader(io.StringIO(csv_text(["+h"], [row])))
    assert header == ["'+h"]
    assert written == ["'=1+1", "' @a", "'-x", "a;'=b", "a =b", "-0.30000000000000004", "", "true"]
