import gzip
import lzma

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import zarr
from bed_reader import to_bed
from scipy import sparse

from hdbayes import DataWarning, InputError, read_study
from hdbayes.core import columns
from hdbayes.core.columns import as_columns, dense
from hdbayes.data.inputs.batch import line_up
from hdbayes.data.studies import reading
from hdbayes.data.tables import limits

VALUES = np.round(np.random.default_rng(0).normal(6, 2, (6, 9)), 3)
SAMPLES, GENES, LABELS = [f"s{i}" for i in range(6)], [f"g{j}" for j in range(9)], list("aabbab")
FRAME = pd.DataFrame(VALUES, pd.Index(SAMPLES, name="sample"), GENES)


@pytest.fixture(autouse=True)
def sheet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"id": SAMPLES, "label": LABELS}).to_csv("sheet.csv", index=False)


def write(name, text):
    with open(name, "wb") as file:
        file.write(text if isinstance(text, bytes) else text.encode())
    return name


def assert_is_the_study(study, named=True):
    np.testing.assert_array_equal(dense(as_columns(study.X).take(np.arange(9))), VALUES)
    assert (list(study.samples), list(study.y)) == (SAMPLES, LABELS)
    assert not named or list(study.features) == GENES


def gct(rows=9):
    body = FRAME.T.assign(entrez=np.arange(100, 109))[["entrez", *SAMPLES]]
    lines = body.to_csv(sep="\t", index_label="id").splitlines()
    fields = ["label\tna\t" + "\t".join(LABELS), "age\tna" + "\t50" * 6]
    return "\n".join(["#1.3\t\t", "9\t6\t1\t2", lines[0], *fields, *lines[1 : 1 + rows]])


def test_gct_13_keeps_numeric_metadata_out_of_the_data():
    assert_is_the_study(read_study(write("x.txt", gct()), "label"))
    with pytest.raises(InputError, match=r"declares 9 rows.*holds 7"):
        read_study(write("x.gct", gct(rows=7)), "label")


@pytest.mark.parametrize("entries", ["0 0 1 1 0 1", "1\t1\t2\t2\t1\t2 ", "a a b b a b"])
def test_cls_entries(entries):
    assert_is_the_study(
        read_study(write("x", gct()), labels=write("c", f"6 2 1\n# a b\n{entries}"))
    )


def test_cls_traps():
    with pytest.warns(DataWarning, match="GSEA"):
        study = read_study(write("x", gct()), labels=write("c", "6 2 1\n# b a\n1 1 0 0 1 0"))
    assert_is_the_study(study)
    with pytest.raises(InputError, match="lists 4 samples and the data have 6"):
        read_study("x", labels=write("c", "4 2 1\n# a b\n0 0 1 1"))
    with pytest.raises(InputError, match="continuous"):
        read_study("x", labels=write("c", "#numeric\n#age\n1 2 3 4 5 6"))


def test_geo_with_carriage_returns_a_sheet_of_titles_and_no_end():
    table = FRAME.set_axis([f"GSM{i}" for i in range(6)]).T.to_csv(sep="\t", index_label="ID_REF")
    titles = "".join(f'\t"{name}"' for name in SAMPLES)
    head = (
        f'!Series_summary\t"one\rtwo 5" long"\n!Sample_title{titles}\n!series_matrix_table_begin\n'
    )
    whole = write("geo", f"{head}{table}!series_matrix_table_end")
    assert_is_the_study(read_study(whole, "label", labels="sheet.csv"))
    with pytest.raises(InputError, match="'title'"):
        read_study(whole, "tissue")
    with pytest.raises(InputError, match="truncated"):
        read_study(write("geo", head + table), "label")


@pytest.mark.parametrize("layout", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("on_disk", [False, True])
def test_h5ad(layout, on_disk, monkeypatch):
    obs = pd.DataFrame({"label": pd.Categorical(LABELS, ["a", "b", "unused"])}, index=SAMPLES)
    data = anndata.AnnData(layout(VALUES * 2), obs, pd.DataFrame(index=GENES))
    data.layers["logged"] = layout(VALUES)
    data.write_h5ad("x.h5ad")
    if on_disk:
        monkeypatch.setattr(reading, "BLOCK_VALUES", 12)
        monkeypatch.setattr(columns, "BLOCK_VALUES", 12)
    study = read_study("x.h5ad", "label", layer="logged")
    assert isinstance(study.X, pd.DataFrame) != on_disk
    assert_is_the_study(study)
    assert "'logged'" in read_study("x.h5ad", "label").notes[0]


def test_parquet_either_way_round():
    FRAME.assign(label=LABELS).to_parquet("wide")
    FRAME.T.to_parquet("tall")
    assert_is_the_study(read_study("wide", "label"))
    assert_is_the_study(read_study("tall", "label", labels="sheet.csv"))


@pytest.mark.parametrize("version", [114, 118, "SPSS"])
def test_stata_and_spss_with_labelled_codes(version):
    frame = FRAME.assign(label=[1 + (label == "b") for label in LABELS]).reset_index()
    names = {"label": {1: "a", 2: "b"}}
    if version == "SPSS":
        pyreadstat.write_sav(frame, "x", variable_value_labels=names)
    else:
        frame.to_stata("x", version=version, value_labels=names, write_index=False)
    assert_is_the_study(read_study("x", "label"))
    assert_is_the_study(read_study(write("y", FRAME.T.to_csv()), "label", labels="x"))
    with open("x", "rb") as file, pytest.raises(InputError, match="damaged"):
        read_study(write("y", file.read(300)), "label")


def test_names_lose_their_line_breaks():
    frame = FRAME.assign(label=LABELS).rename(columns={"g1": "g\r\n1"}, index={"s0": "s\n0"})
    for save in (frame.to_csv, frame.to_excel, frame.to_parquet):
        save("x.xlsx")
        study = read_study("x.xlsx", "label")
        assert (study.features[1], study.samples[0]) == ("g 1", "s 0")


@pytest.mark.parametrize("values", [VALUES, VALUES.T])
def test_bare_matrices(values):
    np.save("x.npy", values)
    zarr.save_array("x.zarr", values)
    sparse.save_npz("x.npz", sparse.csr_array(values))
    for name in ("x.npy", "x.zarr", "x.npz"):
        assert_is_the_study(read_study(name, "label", labels="sheet.csv"), named=False)


def raw(names, dosages, phenotypes=(1, 1, 2, 2)):
    rows = [
        f"f{i} 1 0 0 1 {p} {d}" for i, (p, d) in enumerate(zip(phenotypes, dosages, strict=True))
    ]
    return write("x.raw", "\n".join([f"FID IID PAT MAT SEX PHENOTYPE {names}", *rows]))


def test_plink_raw_and_its_counted_allele():
    study = read_study(raw("rs1_A rs1_HET rs_2_C", ["0 0 2", "1 1 NA", "2 0 0", "2 0 1"]))
    assert (list(study.features), list(study.y)) == (["rs1_A", "rs_2_C"], list("1122"))
    assert list(study.samples) == ["f0_1", "f1_1", "f2_1", "f3_1"]
    flipped = raw("rs_2_T rs1_A", ["0 0", "NA 1", "2 2", "1 2"], [-9] * 4)
    batch = line_up(read_study(flipped, features=study.features), study.features)
    pd.testing.assert_frame_equal(batch.X, study.X)
    with pytest.raises(InputError, match="missing for 4 samples"):
        read_study(flipped)


def test_plink_bed():
    dosages = np.array([[0, 1], [2, np.nan], [1, 1], [0, 2]], "float32")
    names = {"sid": ["rs1", "rs2"], "allele_1": ["A", "G"], "pheno": ["1", "1", "2", "2"]}
    to_bed("x.bed", dosages, properties=names)
    study = read_study("x.bed")
    np.testing.assert_array_equal(study.X, dosages)
    assert list(study.features) == ["rs1_A", "rs2_G"]


def test_workbooks():
    with pd.ExcelWriter("x.xlsx") as book:
        FRAME.T.astype(str).to_excel(book, sheet_name="first", startrow=3, startcol=0)
        (FRAME.T + 1).to_excel(book, sheet_name="second")
    with pytest.raises(InputError, match="--worksheet"):
        read_study("x.xlsx", "label", labels="sheet.csv")
    assert_is_the_study(read_study("x.xlsx", "label", labels="sheet.csv", worksheet="first"))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save("x.xlsx")
    with pytest.raises(InputError, match="too large"):
        read_study("x.xlsx", "label")


@pytest.mark.parametrize("pack", [gzip.compress, lzma.compress])
def test_compression_is_found_by_content(pack):
    packed = pack(FRAME.assign(label=LABELS).to_csv().encode())
    assert_is_the_study(read_study(write("x.csv", packed), "label"))
    with pytest.raises(InputError, match="truncated"):
        read_study(write("x.csv", packed[:-30]), "label")


@pytest.mark.parametrize(
    ("limit", "content"),
    [
        ("MAX_LINE_CHARACTERS", b"1," * 5000),
        ("MAX_COLUMNS", b"a," * 5000 + b"\n" + b"1," * 5000),
        ("MAX_DECOMPRESSED_BYTES", gzip.compress(b"1,2\n" * 5000)),
        ("ALWAYS_ALLOWED_BYTES", gzip.compress(b"\n" * 500_000)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_limits(limit, content, monkeypatch):
    monkeypatch.setattr(limits, limit, 4000)
    with pytest.raises(InputError, match="size limit"):
        read_study(write("x", content), "label")


def test_the_null_of_gct_13_and_an_open_quote():
    study = read_study(write("x", gct().replace("\t103\t", '\t"5 prime\t')), "label")
    assert_is_the_study(study)
    with pytest.raises(InputError, match=r"missing.* for 1 sample"):
        read_study(write("x", gct().replace("na\t50", "na\t-666")), "age", target="numbers")


def test_geo_with_two_channels():
    lines = [
        "!Sample_characteristics_ch1" + "\ttissue: pool" * 6,
        "!Sample_characteristics_ch2" + "".join(f"\ttissue: {label}" for label in LABELS),
        "!series_matrix_table_begin",
        FRAME.T.to_csv(sep="\t", index_label="ID_REF") + "!series_matrix_table_end",
    ]
    assert_is_the_study(read_study(write("geo", "\n".join(lines)), "tissue_ch2"))


@pytest.mark.parametrize("cell", ["age: 61; stage: {}", "age:61,stage:{};", "stage={}; age=61"])
def test_geo_cells_that_pack_several_fields(cell):
    lines = [
        "!Sample_characteristics_ch1" + "".join(f'\t"{cell.format(label)}"' for label in LABELS),
        "!series_matrix_table_begin",
        FRAME.T.to_csv(sep="\t", index_label="ID_REF") + "!series_matrix_table_end",
    ]
    study = read_study(write("geo", "\n".join(lines)), "stage")
    assert_is_the_study(study)
    assert set(study.fields["age"]) == {"61"}


def test_a_hidden_worksheet_and_the_error_of_a_formula():
    with pd.ExcelWriter("x.xlsx") as book:
        pd.concat([FRAME + 1] * 9).assign(label="c").to_excel(book, sheet_name="old")
        FRAME.assign(label=LABELS).to_excel(book, sheet_name="R&D")
    book = openpyxl.load_workbook("x.xlsx")
    book["old"].sheet_state, book.active = "hidden", 1
    book.save("x.xlsx")
    assert_is_the_study(read_study("x.xlsx", "label"))
    book["R&D"]["C3"] = "#DIV/0!"
    book.save("x.xlsx")
    with pytest.raises(InputError, match="'#DIV/0!' for sample 's1', feature 'g1'"):
        read_study("x.xlsx", "label")


def test_h5ad_with_a_layer_named_raw_and_in_the_oldest_layout():
    data = anndata.AnnData(VALUES * 2, pd.DataFrame({"label": LABELS}, SAMPLES), FRAME.T[[]])
    data.layers["raw"] = VALUES
    data.write_h5ad("x.h5ad")
    assert_is_the_study(read_study("x.h5ad", "label", layer="raw"))
    with h5py.File("old.h5ad", "w") as file:
        codes = ["ab".index(label) for label in LABELS]
        file["obs"] = np.array(
            [*zip(SAMPLES, codes, strict=True)], [("index", "S2"), ("label", "i1")]
        )
        file["uns/label_categories"] = np.array(["a", "b"], "S1")
        file["raw.var"] = np.array([(gene,) for gene in GENES], [("index", "S2")])
        file["X"], file["var"] = VALUES[:, :2], file["raw.var"][:2]
        raw, stored = file.create_group("raw.X"), sparse.csr_array(VALUES)
        raw.attrs.update(h5sparse_format="csr", h5sparse_shape=VALUES.shape)
        raw.update(data=stored.data, indices=stored.indices, indptr=stored.indptr)
    assert_is_the_study(read_study("old.h5ad", "label", layer="raw"))
