import datetime

import openpyxl
import pytest

from pdm.files.table import read_cells, read_rates
from pdm.model import limits

CLEAN = "theta,q\n0.9,0.5\n1.125,1\n"
CELLS = {"theta": [0.9, 1.125], "q": [0.5, 1.0]}
ROWS = [["theta", "q"], [0.9, 0.5], [1.125, 1]]


@pytest.fixture
def text(tmp_path):
    def write(content, encoding="utf-8"):
        (path := tmp_path / "table.csv").write_bytes(content.encode(encoding))
        return path

    return write


@pytest.fixture
def workbook(tmp_path):
    def write(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(path := tmp_path / "table.xlsx")
        return path

    return write


def cells_in(path, **options):
    cells = read_cells(path, **options)
    return {name: cells[name].tolist() for name in ("theta", "q")}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "theta;q\n0,9;0,5\n1,125;1",
        "theta\tq\n0,9\t0,5\n1,125\t1",
        '"theta","q"\n"0,9","0,5"\n"1,125","1"',
        "# theta q\n9.0e-01 5.0e-01\n1.125e+00   1\n",
        "Q,THETA\n.5,+0.9\n1.,１.125",
        "θ,q\n0.9,0.5\n1.125,1",
        "Θ (mV),q [-]\n0.9,0.5\n1.125,1",
        "theta,q\nmV,-\n0.9,0.5\n1.125,1",
        "cell,theta,q\n,-,[-]\na,0.9,0.5\nb,1.125,1",
        "Cells, with theta and q\nexported,2024\n\n" + CLEAN,
        "theta,q,\n\n0.9,0.5,\n  \n# second fish\n1.125,1,\n,,\n",
        '"theta" "q"\n"1" 0.9 0.5\n"2" 1.125 1\n',
        '"strain" "theta" "q"\n"rat 7" "SD" 0.9 0.5\n"rat 3" "Long Evans" 1.125 1\n',
        '"theta","q"\n"4",0.9,0.5\n"9",1.125,1\n',
        '"theta";"q"\n"1";0,9;0,5\n"2";1,125;1\n',
        "theta\tq\n1\t0.9\t0.5\n2\t1.125\t1\n",
        "theta q\n# first fish\n0.9 0.5\n1.125 1\n",
        "theta (threshold),q (input strength)\n0.9,0.5\n1.125,1",
        "cell,theta,q\n#1,0.9,0.5\n#2,1.125,1",
        *(f"cell,theta,q\nc1,0.9,0.5\n{mark}c2,1.3,0.7\nc3,1.125,1" for mark in ("# ", "#", "% ", "// ")),
        *(f"theta,q\n{mark}1.3,0.7\n0.9,0.5\n1.125,1" for mark in ("# ", "#")),
        ',note,theta,q\n0,"two\nlines; one, cell",0.9,0.5\n1,,1.125,1',
    ],
)
def test_a_table_as_people_save_it_reads_like_a_clean_one(text, content):
    assert cells_in(text(content)) == CELLS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1251", "gbk", "cp932"])
def test_the_encoding_does_not_change_the_numbers(text, encoding):
    assert cells_in(text("theta,q,note\n0.9,0.5,Рыба\n1.125,1,", encoding)) == CELLS


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        *[
            (f"theta,q\n1,1\n\n1,{bad}", f"row 4, column B .'q'. has '{bad}'")
            for bad in ("NaN", "1e999", "1_0", "#N/A")
        ],
        ("theta,q\n#N/A,#N/A", "row 2, column A"),
        ("cell,theta,q\na,-,-\nb,1,1", "row 2, column B"),
        ("theta,q\nn/a,n/a\n1,1", "row 2, column A"),
        ("theta,q\n1,10²", "row 2, column B"),
        ("theta,q\n1,1\n,1", "row 3, column A .'theta'. is empty"),
        ("theta,q\n1,1\n1", "row 3, column B .'q'. is empty"),
        ("theta,q\n1,1\n-0.1,1", "above the reset, 0; row 3, column A .'theta'. has -0.1"),
        ("theta,q\n1,-1", "q must be 0 or more; row 2"),
        ("theta,q\n0,9,0,5", "row 2 has 4 values under 2 names"),
        ("theta;q\n0,9;0.5", "one decimal mark"),
        ("theta\tq\n1,125\t1", "decimals or thousands"),
        ('theta,q,note\n1,1,"open\n1,1,b\n', "row 2.*quotes"),
        ("cell,theta,q\n1,1,1\nMean,1,1", "row 3 is labelled 'Mean'"),
        ("theta,q (%)\n1,50", "is in '%'"),
        ("theta,q (nS)\n1,50", "is in 'ns'"),
        ("theta,q (Hz)\n1,50", "is in 'hz'"),
        ("cell,theta,q\n#1,1,1\n#2,1,1\n3,1,1", "row 2 starts with '#1'"),
        ("cell,theta,q\n1,1,0,5\n2,1,0,7", "row 2 has 4 values under 3 names"),
        ("theta\tq\n0.9\t1\t12\n1.1\t1\t13", "row 2 has 3 values under 2 names"),
        ("thetta,q\n1,1", "no column is named 'theta'; did you mean 'thetta'"),
        ("theta,q,theta\n1,1,1", r"2 columns \(A, C\) are named 'theta'"),
        ("0.9,0.5\n1,1", "no row names the columns"),
        ("theta,q\n", "no values"),
        ("\x89PNG\r\n\x1a\n\0\0\0\x01", "neither text nor a workbook"),
        ("PK\x03\x04 cut short", "not a whole .xlsx"),
    ],
)
def test_a_bad_or_ambiguous_table_is_refused_with_the_place_and_cause(text, content, complaint):
    with pytest.raises(ValueError, match=f"table.csv: .*{complaint}"):
        read_cells(text(content), reset=0)


@pytest.mark.parametrize(
    "content",
    [
        "rate\n25,7\n3",
        "Rate\n\ncell,rate\n1,25.7\n2,3",
        "Firing rate data\nrate (Hz)\n25.7\n3",
        "cell;Rate / Hz\na;25,7\nb;3",
        "rate_hz,rate_sd\n25.7,1\n3,1",
        "rate,rate (smoothed)\n25.7,1\n3,1",
        '"rate"\n"1" 25.7\n"2" 3\n',
        "rate (SD),rate (Hz)\n1,25.7\n1,3",
        "rate (spikes·s⁻¹)\n25.7\n3",
        "cell,rate\n,spikes/s\na,25.7\nb,3",
    ],
)
def test_rates_are_found_whatever_surrounds_them(text, content):
    assert read_rates(text(content), "rate").tolist() == [25.7, 3]


def test_a_name_is_not_matched_within_a_longer_one(text):
    with pytest.raises(ValueError, match="no column is named 'rate'"):
        read_rates(text("peak rate\n25.7\n3"), "rate")


@pytest.mark.parametrize(
    "unit", ["kHz", "1/ms", "spikes/100 ms", "spikes/bin", "log10 Hz", "SD", "mV", "z-score", "counts"]
)
def test_rates_in_another_unit_are_not_taken_for_hertz(text, unit):
    for content, column in [
        (f"mean rate,rate ({unit})\n3,0.02", "rate"),
        (f"rate [{unit}]\n0.02", f"rate [{unit}]"),
        (f"theta,rate\nmV,{unit}\n1,0.02", "rate"),
    ]:
        with pytest.raises(ValueError, match="convert rates to Hz"):
            read_rates(text(content), column)


@pytest.mark.parametrize("heading", ["rate (control)", "rate (5 Hz)"])
def test_a_bracket_that_holds_no_unit_must_be_asked_for_in_full(text, heading):
    path = text(f"{heading}\n25.7")
    assert read_rates(path, heading).tolist() == [25.7]
    with pytest.raises(ValueError, match="correct the heading"):
        read_rates(path, "rate")


def test_each_cell_carries_the_number_of_its_row(text):
    assert read_cells(text("Fish 3\ntheta,q\n1,1\n,\n# lost\n1,2\n"))["row"].tolist() == [3, 6]


RATES = [18.2, 25.1, 21.7, 30.4, 19.3, 26.8]  # mean 23.583, SD 4.690
NAMED = "cell,rate,note\n" + "".join(f"c{number},{rate},\n" for number, rate in enumerate(RATES))


@pytest.mark.parametrize(
    "row",
    [
        "Mean rate,23.58,",
        "Group average (Hz),24,",
        "Mean,20,",  # from before a cell was added
        "S.D.,4.69,",
        "SD,4.3,",
        "s.e.m.,1.92,",
        "n,6,",
        "N =,6,",
        "Max,30.4,",
        "Total,141.5,",
        ",23.58,Mean",
        ",20,Mean",
        "all,23.6,mean of the above",
    ],
)
def test_a_labelled_summary_is_refused_by_its_row(text, row):
    with pytest.raises(ValueError, match="row 8 is labelled"):
        read_rates(text(NAMED + row), "rate")


def test_summaries_above_and_among_the_cells_are_all_named(text):
    with pytest.raises(ValueError, match=r"row 2 is labelled 'Max', and row 5 is labelled 'Mean'.*row 8"):
        read_rates(text("rate,note\n40,Max\n10,\n20,\n15,Mean\n30,\n40,\n35,Mean"), "rate")


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        (",23.583333,", "row 8 equals the mean"),
        (",23.6,", "row 8 equals the mean"),
        ("Moyenne des taux sur les six cellules enregistrées,24,", "row 8 equals the mean"),
        (
            ",6,\n,23.58,\n,4.69,",
            "row 8 equals the count, and row 9 equals the mean, and row 10 equals the SD",
        ),
    ],
)
def test_an_unlabelled_summary_below_the_rates_is_pointed_out(text, rows, complaint):
    with pytest.warns(UserWarning, match=complaint):
        read_rates(text(NAMED + rows), "rate")


def test_an_unlabelled_mean_below_the_cells_is_pointed_out(text):
    with pytest.warns(UserWarning, match="row 6 equals the mean"):
        read_cells(text("theta,q\n0.9,0.5\n1.2,1\n1,1.4\n0.8,0.8\n0.98,0.93"))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "labels",
    [
        ["SD"] * 6,
        ["LE", "SD", "LE", "LE", "SD", "SD"],
        ["AB", "CL", "GM", "AB", "CL", "SD"],
        ["Ann", "Bo", "Cy", "Max", "Di", "Ed"],
        ["Y", "N", "Y", "Y", "Y", "N"],
        ["SD"] * 5 + ["SE"],
        ["mean rate"] * 6,
        ["", "Mean", "", "", "", ""],
    ],
    ids=" ".join,
)
def test_a_strain_a_name_or_a_note_makes_no_summary(text, labels):
    rows = "".join(f"{label},{rate}\n" for label, rate in zip(labels, RATES, strict=True))
    assert read_rates(text("label,rate\n" + rows), "rate").tolist() == RATES


def test_a_note_before_the_last_cells_name_makes_no_summary(text):
    rows = [f"{'Mean' * (rate == RATES[-1])},c{number},{rate}" for number, rate in enumerate(RATES)]
    assert read_rates(text("\n".join(["note,cell,rate", *rows])), "rate").tolist() == RATES


def test_a_summary_is_found_beside_a_strain_that_is_filled_down(text):
    rows = "".join(f"SD,{number},{rate}\n" for number, rate in enumerate(RATES))
    with pytest.raises(ValueError, match="row 8 is labelled 'Mean'"):
        read_rates(text(f"strain,cell,rate\n{rows}SD,Mean,20"), "rate")


@pytest.mark.parametrize("row", [0, 3, 5, 7])
@pytest.mark.parametrize("column", [0, 5, 6])
def test_a_side_note_in_a_sheet_is_passed_over(workbook, row, column):
    rows = [[None, None, None, f"c{number}", rate, None, None, None] for number, rate in enumerate(RATES)]
    rows += [[None] * 8, [None] * 8]
    rows[row][column : column + 2] = "Mean", 23.58
    assert read_rates(workbook(Data=[[None, None, None, "cell", "rate"], *rows]), "rate").tolist() == RATES


def test_a_repeated_name_lists_the_choices_and_each_can_be_picked(workbook):
    path = workbook(Rates=[["Low", "Normal", None, "High", "Normal"], [None, 1, None, None, 2]])
    with pytest.raises(
        ValueError, match=r"'Normal#1' for column B \(after 'Low'\) or 'Normal#2' for column E"
    ):
        read_rates(path, "Normal")
    assert [read_rates(path, f"Normal#{n}").item() for n in (1, 2)] == [1, 2]


def test_the_authors_workbook_agrees_with_their_other_records(authors_data):
    for choice, name in ("Normal#1", "intact_5hz"), ("Normal#2", "intact_120hz"):
        rates = read_rates(authors_data / "Data_LS_SupInt_FRates.xlsx", choice)
        assert rates == pytest.approx(read_rates(authors_data / "recorded-rates.csv", name), abs=0.1)


def test_the_one_sheet_with_the_columns_is_found(workbook):
    shifted = [["Cells"], [], *([None, *row] for row in ROWS)]
    assert cells_in(workbook(Notes=[["theta", "threshold"], ["q", "strength"]], Data=shifted)) == CELLS


def test_of_several_sheets_with_the_columns_one_must_be_picked(workbook):
    path = workbook(First=ROWS[:2], Second=ROWS)
    with pytest.raises(ValueError, match=r"'First', 'Second'.*--sheet"):
        read_cells(path)
    with pytest.raises(ValueError, match="did you mean 'Second'"):
        read_cells(path, sheet="Secnd")
    assert cells_in(path, sheet="Second") == CELLS


@pytest.mark.parametrize("entry", [datetime.date(2024, 5, 1), True, None, "=B2"])
def test_a_date_a_truth_value_or_an_uncomputed_formula_is_no_number(workbook, entry):
    with pytest.raises(ValueError, match="sheet 'Data', row 4, column B"):
        read_cells(workbook(Data=[*ROWS, [1, entry]]))


def test_a_small_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    path = workbook(Data=[["theta", "q"], *[[1, 1]] * 2000])
    monkeypatch.setattr(limits, "FILE_BYTES", 2 * path.stat().st_size)
    with pytest.raises(ValueError, match=r"unpacked size.*past the limit"):
        read_cells(path)


def test_more_cells_than_the_limit_are_refused(text, monkeypatch):
    monkeypatch.setattr(limits, "CELLS", 1)
    with pytest.raises(ValueError, match="past the limit of 1;"):
        read_cells(text(CLEAN))


def test_a_workbook_with_too_many_rows_is_refused_for_that_and_not_as_damaged(tmp_path, monkeypatch):
    workbook = openpyxl.Workbook()
    for row in [["rate"], *[[5]] * 20]:
        workbook.active.append(row)
    workbook.save(tmp_path / "rates.xlsx")
    monkeypatch.setattr("pdm.files.sheets.MOST_ROWS", 10)
    with pytest.raises(ValueError, match=r"limit.*split the table$"):
        read_rates(tmp_path / "rates.xlsx", "rate")
