"""Delimited tables: dialects, layouts, sheets and labels."""

import csv
import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hdbayes import InputError
from hdbayes.core.errors import collect_warnings
from hdbayes.data.inputs.batch import line_up
from hdbayes.data.tables.cells import Numerals, detect_numerals

INPUTS = Path(__file__).parent / "inputs"
with_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)


names = st.text("abXYé ,;'\"#|-", min_size=1, max_size=6).map(lambda s: " ".join(f"g{s}z".split()))
numbers = st.floats(-1e6, 1e6).map(lambda x: round(x, 4)) | st.just(np.nan)


@with_files
@given(
    genes=st.lists(names, min_size=1, max_size=7, unique=True),
    pool=st.lists(numbers, min_size=28, max_size=28),
    delimiter=st.sampled_from(",;\t| "),
    decimal=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    transposed=st.booleans(),
)
def test_any_dialect_gives_back_the_table(
    read, genes, pool, delimiter, decimal, quoting, ending, encoding, transposed
):
    values = np.reshape(pool[: 4 * len(genes)], (4, -1))
    values[:, 0] = [0.25, 1.5, 2.75, 3.5]
    cells = [[str(v).replace(".", decimal).replace("nan", "NA") for v in row] for row in values]
    rows = [["sample", "label", *genes], *([f"s{i}", "ab"[i % 2], *cells[i]] for i in range(4))]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    writer.writerows(zip(*rows, strict=True) if transposed else rows)
    study = read(text.getvalue().encode(encoding))
    np.testing.assert_array_equal(study.X, values)
    assert (list(study.features), list(study.y)) == (genes, list("abab"))


@pytest.mark.parametrize(
    "name",
    [
        "clean.csv",
        "label_row.csv",
        "annotated.tsv",
        "study.gct",
        "r_write_table.txt",
        "raw_counts.txt",
    ],
)
def test_damaged_files_are_read_or_refused_but_never_crash(read, name):
    rng = np.random.default_rng(0)
    lines = (INPUTS / name).read_bytes().splitlines(keepends=True)
    if name in ("clean.csv", "r_write_table.txt"):
        mark = b"," if name == "clean.csv" else b" "
        lines = [mark.join(line.split(mark)[:4] + line.split(mark)[-2:]) for line in lines]
    original = b"".join(lines[:20]).replace(b"120\t36", b"17\t36")
    sheet = {
        "study.gct": "study.cls",
        "annotated.tsv": "samples.csv",
        "raw_counts.txt": "samples.csv",
    }
    options = {"labels": INPUTS / sheet[name]} if name in sheet else {}
    pieces = [
        b"",
        b'"',
        b"\n",
        b"\t",
        b",",
        b" ",
        b"#",
        b"\xff",
        b"\0",
        b"label",
        b"inf",
        b"1e999",
        b"\n\n",
    ]
    outcomes = 0
    for _ in range(150):
        content = original
        for _ in range(rng.integers(1, 4)):
            at = int(len(content) * rng.random() ** 3)
            content = (
                content[:at]
                + pieces[rng.integers(len(pieces))]
                + content[at + rng.choice([0, 1, 9, 300, 9000]) :]
            )
        with collect_warnings(), suppress(InputError):
            study = read(content, categorical=bool(rng.integers(2)), **options)
            assert study.X.shape == (len(study.y), len(study.features))
            outcomes += 1
    assert outcomes > 0


@with_files
@given(
    st.sampled_from(
        ["", "#1.2\n", "#1.3\n1 2 1 1\n", "!Sample_title\t", "FID IID PAT MAT SEX PHENOTYPE "]
    ),
    st.lists(
        st.sampled_from(
            [
                *'\t\n,; "#10a',
                "label",
                "2 2 1\n#",
                "\n!series_matrix_table_begin\n",
                "\n!series_matrix_table_end",
            ]
        ),
        max_size=30,
    ).map("".join),
    st.booleans(),
)
def test_arbitrary_text_is_read_or_refused(read, start, rest, as_sheet):
    with collect_warnings(), suppress(InputError):
        study = read("g,a,0\nx,1,2\ny,3,4\n", sheet=rest) if as_sheet else read(start + rest)
        assert len(study.samples) == len(study.y)


@pytest.mark.parametrize(
    ("cell", "numerals", "value"),
    [
        ("1,234.5", Numerals(), 1234.5),
        ("1,234", Numerals(), None),
        ("1,234", Numerals(certain=True), 1234),
        ("1.234,5", Numerals(","), 1234.5),
        ("1.234", Numerals(","), None),
        ("1_2", Numerals(), None),
        ("\u22121e+05", Numerals(), -1e5),
    ],
)
def test_numerals(cell, numerals, value):
    assert numerals.parse(cell) == value


def test_an_ambiguous_comma_stops():
    with pytest.raises(InputError, match="--decimal"):
        detect_numerals(["1,234", "12", "5,000"], "\t", "file")


TALL = "gene,{},s2,s3,s4,s5\ng1,1.5,2.5,1.1,2.2,3.3\ng2,4.5,5.5,4.1,5.2,6.3\n"
SHEET = "label,id\na,s2\na,s3\nb,s4\nb,s5\n"


def test_a_first_sample_that_the_sheet_lacks_is_not_taken_for_annotation(read):
    with pytest.raises(InputError, match=r"lacks 1 sample.*'s1'.*'S01'"):
        read(TALL.format("s1"), sheet=SHEET + "a,S01\n")
    assert len(read(TALL.format("s1"), sheet=SHEET, drop_unlabelled=True).samples) == 4
    assert len(read(TALL.format("length"), sheet=SHEET).samples) == 4


def test_sheet_faults(read):
    with pytest.raises(InputError, match="duplicate rows for 's2'"):
        read(TALL.format("length"), sheet=SHEET + "b,s2\n")
    with pytest.raises(InputError, match="No column of"):
        read(TALL.format("length"), sheet=SHEET.replace("s", "t"))


@pytest.mark.parametrize("n_genes", [40, 500])
def test_counts_do_not_join_a_wrong_sheet_on_its_ages(read, n_genes):
    counts = np.random.default_rng(0).negative_binomial(10, 1 / 6, (n_genes, 20))
    matrix = pd.DataFrame(counts).add_prefix("S").add_prefix("g", axis=0).rename_axis("gene")
    sheet = "sample,age,label\n" + "".join(f"T0x{i},{40 + i},{'ab'[i % 2]}\n" for i in range(20))
    with pytest.raises(InputError, match="No column of"):
        read(matrix.to_csv(), sheet=sheet)


def test_repeated_patient_numbers_are_not_taken_for_counts(read):
    visits = "sample,patient,g\nw,101,1.5\nx,101,2.5\ny,108,3.5\nz,108,4.5\n"
    with pytest.raises(InputError, match="duplicate sample ids"):
        read(visits, sheet="patient,label\n101,a\n108,b\n")


def test_numeric_ids_and_row_numbers_are_never_features(read):
    study = read(",id,label,g\n0,007,a,1.5\n1,9,a,2\n2,12,b,3\n3,5,b,4\n")
    assert (list(study.samples), list(study.features)) == (["007", "9", "12", "5"], ["g"])
    study = read("ID,s2,s3,s4,s5\n7001,1.5,2,3,4\n7002,2.5,3,4,1\n", sheet=SHEET)
    assert list(study.features) == ["7001", "7002"]


def labelled(labels, **columns):
    table = pd.DataFrame({"label": labels, "g": np.arange(len(labels)) / 7, **columns})
    return table.to_csv(index=False)


def test_well_filled_case_variants_stay_apart(read):
    assert len(set(read(labelled(["Aa"] * 4 + ["aa"] * 9)).y)) == 2


def test_choosing_classes(read):
    text = labelled(["a, x", "a, x", "b", "b", "c", "c", "NA"])
    assert set(read(text, classes=["a, x", "b"], drop_unlabelled=True).y) == {"a, x", "b"}
    assert set(read(text, drop_classes="a, x", drop_unlabelled=True).y) == {"b", "c"}


def test_a_column_of_groups_is_no_feature(read):
    labels = list("aaaabbbb")
    study = read(labelled(labels, patient=[1, 1, 2, 2, 3, 3, 4, 4]), groups="patient")
    assert (list(study.features), len(set(study.groups))) == (["g"], 4)


def test_categories_are_kept_on_request(read):
    text = labelled(np.arange(12) / 3, colour=["red", "None", "NA"] * 4, x=np.arange(12))
    study = read(text, categorical=True)
    assert study.y.dtype == float
    assert list(study.X["colour"][:2]) == ["red", "None"]
    assert study.X["colour"].isna().sum() == 4
    assert list(study.features) == ["g", "colour", "x"]


def test_a_new_batch_matches_under_the_renaming_of_r(read):
    wanted = np.array(["HLA-A", "7SK"], dtype=object)
    batch = line_up(read("id,X7SK,HLA.A\ns,1,2\n", None, features=wanted), wanted)
    assert batch.X.to_dict("records") == [{"HLA-A": 2, "7SK": 1}]
    with pytest.raises(InputError, match="duplicate"):
        line_up(read("id,7SK,HLA-A,HLA-A\ns,1,2,3\n", None, features=wanted), wanted)
