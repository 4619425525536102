"""The streaming parser against plain ones, and what it costs."""

import csv
import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdbayes import InputError, read_study
from hdbayes.data.studies import reading
from hdbayes.data.tables import building, parsing, text
from hdbayes.data.tables.rows import split_rows


@given(
    st.lists(st.lists(st.text('a,"1', max_size=4), min_size=2, max_size=4), max_size=4),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_rows_are_split_as_the_csv_module_writes_them(rows, quoting):
    written = io.StringIO()
    csv.writer(written, quoting=quoting).writerows(rows)
    assert [row.cells for row in split_rows(written.getvalue().splitlines(), ",", "")] == rows


def test_a_quote_may_span_lines_unless_each_is_whole_without_it():
    lines = ["a,b,c", '1,"two', 'lines",3', '4,"5 prime,6', "7,8,9"]
    assert [(row.line, row.cells[1]) for row in split_rows(lines, ",", "")] == [
        (1, "b"),
        (2, "two\nlines"),
        (4, '"5 prime'),
        (5, "8"),
    ]


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("dialect", [{"sep": ";", "decimal": ","}, {"sep": "\t", "na_rep": "null"}])
def test_small_pieces_give_the_same_study(read, monkeypatch, dialect, transposed):
    monkeypatch.setattr(text, "_CHUNK_BYTES", 401)
    monkeypatch.setattr(parsing, "_CELLS_IN_A_BATCH", 1)
    monkeypatch.setattr(building, "_ROWS_TO_INSPECT", 5)
    rng = np.random.default_rng(0)
    X = np.where(rng.random((30, 20)) < 0.1, np.nan, rng.normal(size=(30, 20)))
    X = pd.DataFrame(X, [f"{i:03}" for i in range(7, 37)], [f"gé{j}" for j in range(20)])
    table = X.map(repr).replace({r"\.": dialect.get("decimal", "."), "nan": None}, regex=True)
    table.insert(12, "label", ["01", "1"] * 15)
    table = table.T if transposed else table.rename_axis("id")
    study = read(table.to_csv(lineterminator="\r\n", **dialect))
    pd.testing.assert_frame_equal(study.X, X, check_exact=True)
    assert list(study.y) == ["01", "1"] * 15


@pytest.mark.parametrize("transposed", [False, True])
def test_memory_stays_under_twice_the_array(write, monkeypatch, transposed):
    for module, name in [
        (text, "_CHUNK_BYTES"),
        (parsing, "_CELLS_IN_A_BATCH"),
        (building, "_CELLS_TO_INSPECT"),
        (reading, "_SMALL"),
    ]:
        monkeypatch.setattr(module, name, 2**12)  # The fixed costs, scaled to this small file.
    row = ",".join(map(str, np.arange(200) / 8))
    head = ["label," + row.replace(".", "g")]
    if transposed:
        head = ["gene," + row.replace(".", "s"), "label" + ",a,b" * 100]
    path = write(
        "x", "\n".join(head + [f"n{i if transposed else i % 2},{row}" for i in range(2000)])
    )
    tracemalloc.start()
    study = read_study(path, "label")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * 8 * study.X.size


def test_lines_may_leave_off_their_empty_ends(read):
    lines = ["label,g,h,note", "a,1,2", "a,3,4,dry", "b,5,7", "b,8,9"]
    assert read("\n".join(lines)).X.shape == (4, 2)
    study = read("label,g,h,k\na,1,2,3\na,4,5\nb,6,8,7\nb,9,1,2\na,2,7,1\nb,3\n")
    np.testing.assert_array_equal(study.X.iloc[[1, 5]], [[4, 5, np.nan], [3, np.nan, np.nan]])
    sheet = "id,label,age\ns1,a,50\ns2,a\ns3,b,61\ns4,b,47\n"
    study = read("g,s1,s2,s3,s4\nx,1,2,3,4\ny,.5,3,1,2\n", sheet=sheet)
    assert list(study.fields["age"]) == ["50", "", "61", "47"]


@pytest.mark.parametrize(
    "text",
    [
        "label,g,h,note\na,1,2\na,3,4,dry\nb,5,7\nb,8",
        "label,g,note\na,1,x\na,3,y\nb,5,z\nb,8",
        "label,g,h\na,1,2\na,3,4\nb,5,6\nb,8\nb,7,9\n",
        "label,g,h\na,1,2\na,3,\nb,5,6\nb,8\nb,7\na,2,2\n",
    ],
    ids=["cut in numbers", "cut before text", "one lost cell", "others write their gaps"],
)
def test_a_line_that_has_lost_cells_is_named(read, text):
    with pytest.raises(InputError, match="Line 5"):
        read(text)


def test_thousands_among_decimal_commas(read):
    text = "label;g;h;k\na;1,5;5.530;5 530\na;2,5;980;1\u00a0200,5\nb;0,5;1.200;3\nb;3,5;12.000;4\n"
    study = read(text, covariates=["h"])
    assert list(study.fields["h"]) == ["5530", "980", "1200", "12000"]
    assert list(study.X["k"]) == [5530, 1200.5, 3, 4]
    assert list(read(text).X["h"]) == [5530, 980, 1200, 12000]
    with pytest.raises(InputError, match=r"'2\.500'.*--decimal"):
        read(text.replace("2,5", "2.500") + "b;4,5;7;8\n")
