"""Tables as known tools write them, and the rules that keep ids and labels straight."""

import numpy as np
import pandas as pd
import pytest

from hdbayes import InputError
from hdbayes.data.inputs.batch import line_up
from hdbayes.data.tables.formats import read_table
from hdbayes.data.tables.names import file_stem
from hdbayes.data.tables.request import Request

SAMPLES, LABELS = ["s1", "s2", "s3", "s4"], list("aabb")
VALUES = [[1.5, 2.5, 3.5, 4.5], [8.5, 7.5, 6.5, 5.5]]
OTHER = [9, 7, 9, 8]


def tsv(*rows):
    return "".join("\t".join(map(str, row)) + "\n" for row in rows)


def each(pattern):
    return [pattern.format(sample) for sample in SAMPLES]


def sheet_of(ids, title="sample"):
    return tsv([title, "label"], *zip(ids, LABELS, strict=True))


def tall(samples=SAMPLES, genes=("P1", "P2"), corner="gene"):
    return tsv([corner, *samples], *([g, *v] for g, v in zip(genes, VALUES, strict=True)))


def assert_is_the_study(study, samples=SAMPLES):
    pd.testing.assert_frame_equal(
        study.X, pd.DataFrame(np.transpose(VALUES), samples, ["P1", "P2"])
    )
    assert list(study.y) == LABELS


SHEET = sheet_of(SAMPLES)
MAXQUANT = tsv(
    ["Protein IDs", "Intensity", *each("Intensity {}"), *each("LFQ intensity {}"), "Reverse", "id"],
    ["P1", 30, *OTHER, *VALUES[0], "", 0],
    ["X", 30, *OTHER, *OTHER, "+", 1],
    ["CON__P9", 30, *OTHER, *OTHER, "", 2],
    ["P2", 30, *OTHER, *VALUES[1], "", 3],
)
TABLES = {
    "MaxQuant": MAXQUANT,
    "MaxQuant through R": MAXQUANT.replace(" ", "."),
    "FragPipe": tsv(
        [
            "Protein",
            "Protein ID",
            "Entry Name",
            *each("{} Intensity"),
            *each("{} MaxLFQ Intensity"),
        ],
        ["sp|P1|A", "P1", "A", *OTHER, *VALUES[0]],
        ["contam_sp|P2|B", "P2", "B", *OTHER, *OTHER],
        ["sp|P2|B", "P2", "B", *OTHER, *VALUES[1]],
    ),
    "DIA-NN": tsv(
        ["Protein.Group", "Genes", "N.Sequences", *each("D:\\runs\\{}.raw")],
        ["P1", "A", 3, *VALUES[0]],
        ["P2", "", 7, *VALUES[1]],
    ),
    "FragPipe, older": tsv(
        ["Protein ID", "Entry Name", *each("{} Total Intensity"), *each("{} Razor Intensity")],
        *([f"P{i + 1}", "A", *OTHER, *VALUES[i]] for i in range(2)),
    ),
    "Spectronaut": tsv(
        ["PG.ProteinGroups", *each("[1] {}.raw.PG.Qvalue"), *each("[2] {}.htrms.PG.Quantity")],
        *([f"P{i + 1}", *OTHER, *VALUES[i]] for i in range(2)),
    ),
    "QIIME 2": "# Constructed from biom file\n" + tall(corner="#OTU ID"),
    "HUMAnN": tall(each("{}_Abundance-RPKs"), corner="# Gene Family")
    + tsv(["UNMAPPED", *OTHER], ["P2|g__A.s__B", *OTHER], ["P2|unclassified", *OTHER]),
    "cBioPortal": tsv(
        ["Hugo_Symbol", "Entrez_Gene_Id", *SAMPLES], ["P1", 3, *VALUES[0]], ["P2", 7, *VALUES[1]]
    ),
    "a serial number first": tsv(
        ["id", "compound", *SAMPLES], [4071, "P1", *VALUES[0]], [2, "P2", *VALUES[1]]
    ),
    "a suffix": tall(each("{}_R1.fastq.gz")),
    "STAR": tall(each("star/{}/Aligned.sortedByCoord.out.bam")),
}


@pytest.mark.parametrize("name", TABLES)
def test_each_table_gives_the_study_and_serves_as_a_new_batch(read, name):
    assert_is_the_study(read(TABLES[name], sheet=SHEET))
    wanted = np.array(["P2", "P1"], dtype=object)
    batch = line_up(read(TABLES[name], None, features=wanted), wanted)
    np.testing.assert_array_equal(batch.X.T, VALUES[::-1])


def test_maxquant_quantities_and_zeros(read):
    assert list(read(MAXQUANT, sheet=SHEET, layer="intensity").X["P1"]) == OTHER
    assert list(read(MAXQUANT, sheet=sheet_of(each("Intensity {}"))).X["P1"]) == OTHER
    study = read(MAXQUANT.replace("2.5", "0"), sheet=SHEET)
    assert np.isnan(study.X.loc["s2", "P1"])
    assert "1 zero as missing" in repr(study)


@pytest.mark.parametrize("name", ["MaxQuant", "FragPipe", "FragPipe, older", "Spectronaut"])
def test_proteomics_tables_hold_intensities_whose_zeros_are_missing(write, name):
    text = TABLES[name].replace("2.5", "0").replace(".5", "00000")
    table = read_table(Request(write("x", text)))
    assert table.scale == "intensities"
    assert np.argwhere(np.isnan(table.values)).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("quantity", "others", "samples"),
    [
        ("Intensity", ["Intensity s1___1", "Intensity___1"], SAMPLES),
        ("Ratio H/L normalized", ["Ratio H/L normalized s1___1", "Intensity L s1"], SAMPLES),
        ("Intensity", ["Intensity a", "Intensity b", "Intensity L"], ["L a", "H a", "L b", "H b"]),
        (
            "Reporter intensity corrected",
            ["Reporter intensity corrected 1", "Reporter intensity corrected 1 a___2"],
            ["1 a", "2 a", "1 b", "2 b"],
        ),
    ],
    ids=["label-free", "SILAC ratios", "SILAC channels", "TMT"],
)
def test_maxquant_sites_go_by_position_and_totals_are_no_samples(read, quantity, others, samples):
    others = [*others, *(f"Score diff {i}" for i in range(150))]
    titles = [*others, *(f"{quantity} {sample}" for sample in samples), "Position"]
    rows = [["Q", at, *[3] * len(others), *VALUES[i], at] for i, at in enumerate([101, 777])]
    study = read(tsv(["Protein", "Positions within proteins", *titles], *rows), None)
    assert study.X.to_dict("list") == {"Q_101": VALUES[0], "Q_777": VALUES[1]}
    assert list(study.samples) == samples


def test_metaphlan_gives_its_species(read):
    species = ["k__B|g__A|s__A_a", "k__B|g__A|s__A_b"]
    others = ["UNCLASSIFIED", "k__B", "k__B|g__A", "k__B|g__A|s__A_a|t__SGB1"]
    table = pd.DataFrame([*[OTHER] * 4, *VALUES], [*others, *species], SAMPLES)
    for text in (table.to_csv(sep="\t", index_label="clade_name"), table.T.to_csv()):
        study = read("#mpa_vJan21\n" + text, sheet=SHEET)
        assert study.X.to_dict("list") == dict(zip(species, VALUES, strict=True))


@pytest.mark.parametrize("title", ["Score", "AveExpr", "MW [kDa]", "PC1"])
def test_numbers_before_the_samples_are_annotation_whatever_their_size(read, title):
    text = tsv(["gene", title, *SAMPLES], ["P1", 2.25, *VALUES[0]], ["P2", 7.25, *VALUES[1]])
    assert_is_the_study(read(text, sheet=SHEET + "s9\ta\n"))


def test_a_series_that_the_sheet_lacks_is_not_annotation(read):
    text = tsv(["gene", *SAMPLES, *each("N{}")], *([f"P{i}", *VALUES[i], *OTHER] for i in (0, 1)))
    with pytest.raises(InputError, match="lacks 4 samples"):
        read(text, sheet=SHEET)


def test_cbioportal_names_by_entrez_where_a_symbol_fails(read):
    rows = [[name, entrez, *VALUES[0]] for name, entrez in [("A", 1), ("", 22), ("A", 333)]]
    study = read(tsv(["Hugo_Symbol", "Entrez_Gene_Id", *SAMPLES], *rows), sheet=SHEET)
    assert list(study.features) == ["A|1", "22", "A|333"]


def test_mothur_with_two_distances(read):
    rows = [[d, s, 2, i + int(100 * d), 9 - i] for d in (0.03, 0.05) for i, s in enumerate(SAMPLES)]
    text = tsv(["label", "Group", "numOtus", "Otu1", "Otu2"], *rows)
    with pytest.raises(InputError, match=r"'0.03', '0.05'.*--layer"):
        read(text, sheet=SHEET)
    study = read(text, sheet=SHEET, layer="0.05")
    assert study._scale == "counts"
    assert study.X.to_dict("list") == {"Otu1": [5, 6, 7, 8], "Otu2": [9, 8, 7, 6]}


@pytest.mark.parametrize(
    "sheet",
    [
        sheet_of(SAMPLES, "#SampleID").replace("\n", "\n#q2:types\tcategorical\n# note\n", 1),
        "#Sample\tLabel\n#Its id\tIts class\n#STRING\tSTRING\n#1\t1\n" + SHEET,
        tsv(
            ["case_id", "case_submitter_id", "label", "treatment"],
            *([f"u{s}", s, c, t] for s, c in zip(SAMPLES, LABELS, strict=True) for t in "xy"),
        ),
    ],
    ids=["QIIME 2", "cBioPortal", "GDC"],
)
def test_sheets(read, sheet):
    assert_is_the_study(read(tall(), sheet=sheet))


PATIENTS = [f"TCGA-A1-000{i}" for i in range(4)]


def test_repeated_rows_are_one_where_they_agree_on_what_is_asked(read):
    rows = [[s.upper(), c, "x"] for s, c in zip(SAMPLES, LABELS, strict=True)]
    gaps = [[s.upper(), "'--", "y"] for s in SAMPLES]
    sheet = tsv(["case", "label", "drug"], *gaps, *rows, ["S9", "a", "x"], ["S9", "b", "x"])
    study = read(tall(), sheet=sheet)
    assert_is_the_study(study, [s.upper() for s in SAMPLES])
    assert "drug" not in study.fields
    with pytest.raises(InputError, match="differ in 'drug'"):
        read(tall(), sheet=sheet, covariates=["drug"])


def test_samples_find_the_patient_whose_id_starts_theirs(read):
    samples, patients = ["P-1-T01-IM3", "P-10-T02-IM5", "P-2-T01-IM6", "P-3-T03"], [1, 10, 2, 3]
    patients = [f"P-{number}" for number in patients]
    assert_is_the_study(read(tall(samples), sheet=sheet_of(patients, "PATIENT_ID")), patients)


def test_tcga_barcodes_find_their_patients(read):
    tumours = [f"{patient}-01A-11R".replace("-", ".") for patient in PATIENTS]
    assert_is_the_study(read(tall(tumours), sheet=sheet_of(PATIENTS)), PATIENTS)

    def with_one_more(barcode):
        return tsv(["gene", *tumours, barcode], ["P1", *VALUES[0], 2], ["P2", *VALUES[1], 7])

    with pytest.raises(InputError, match=r"lacks 1 sample.*Normal tissue"):
        read(with_one_more(f"{PATIENTS[0]}-11A"), sheet=sheet_of(PATIENTS))
    study = read(with_one_more(f"{PATIENTS[0]}-06A"), sheet=sheet_of(PATIENTS))
    assert list(study.fields["patient"]) == [*PATIENTS, PATIENTS[0]]
    assert list(study.y) == [*LABELS, "a"]


def test_ensembl_ids_match_across_versions(read):
    wanted = np.array(["ENSG00000000003.14", "ENSG00000000005"], dtype=object)
    study = read(tall(genes=["ENSG00000000003.15", "ENSG00000000005.6"]), None, features=wanted)
    batch = line_up(study, wanted)
    np.testing.assert_array_equal(batch.X.T, VALUES)
    assert "version" in batch.notes[0]


def wide(titles, *ids):
    return tsv([*titles, "P1", "P2"], *zip(*ids, *VALUES, strict=True))


def test_named_rows_are_never_joined_on_their_numbers(read):
    for title in ("", "id", "No."):
        sheet = tsv([title, "sample", "label"], *zip(range(4), "wxyz", LABELS, strict=True))
        with pytest.raises(InputError, match=r"'s1'.*'w'"):
            read(wide([title, "sample"], range(4), SAMPLES), sheet=sheet)
    with pytest.raises(InputError, match="Row numbers are not ids"):
        read(wide([""], range(4)), sheet=sheet_of([1, 2, 3, 4]), drop_unlabelled=True)
    assert "by position" in repr(read(wide([""], range(4)), sheet=SHEET))


def test_an_exact_id_beats_a_respelt_one(read):
    ids = ["01005", "01006", "01007", "01008"]
    sheet = tsv(["tube", "code", "label"], *zip(range(1008, 1004, -1), ids, LABELS, strict=True))
    assert_is_the_study(read(wide(["id"], ids), sheet=sheet), ids)
    assert file_stem("bam/m3_knockout.bam") == "m3_knockout"


def test_two_decorations_are_not_chosen_between(read):
    text = tsv(["gene", *each("{} raw"), *each("{} scaled")], *(["g", *OTHER, *v] for v in VALUES))
    with pytest.raises(InputError, match=r"'ID raw' and as 'ID scaled'"):
        read(text, sheet=SHEET)


@pytest.mark.parametrize("gap", ["[Not Available]", "-9", "-999.0", "not reported", "'--", "?"])
def test_a_placeholder_is_no_class(read, gap):
    text = tsv(["label", "g"], *zip([1, 1, 2, 2, gap, gap], np.arange(6) / 7, strict=True))
    with pytest.raises(InputError, match=r"missing.* for 2 samples"):
        read(text)
    assert set(read(text, drop_unlabelled=True).y) == {"1", "2"}


def test_a_class_that_only_looks_like_a_placeholder(read):
    text = tsv(["label", "g"], *zip("++--??", np.arange(6) / 7, strict=True))
    assert set(read(text, drop_unlabelled=True).y) == {"+", "-"}
    assert set(read(text, classes=["+", "-", "?"]).y) == {"+", "-", "?"}


LONG = tsv(
    ["Run", "label", "Protein", "Genes", "Quantity"],
    *(
        [f"{sample}.raw", LABELS[i], f"P{j + 1}", f"G{j}", VALUES[j][i]]
        for j in range(2)
        for i, sample in enumerate(SAMPLES)
    ),
)


def test_a_long_table_is_named_and_pivoted(read):
    for options in [{}, {"sheet": SHEET}, {"label": None, "features": ["P1"]}]:
        with pytest.raises(InputError, match=r"long form.*--long 'Run,Protein,Quantity'"):
            read(LONG, **options)
    study = read(LONG + LONG.splitlines()[1], long="Run,Protein,Quantity")
    assert_is_the_study(study)
    assert study.symbols == {"P1": "G0", "P2": "G1"}
    with pytest.raises(InputError, match=r"different values for sample 's1.raw', feature 'P1'"):
        read(LONG + "s1.raw\ta\tP1\tG0\t0.1", long=["Run", "Protein", "Quantity"])
    with pytest.raises(InputError, match="'label' differs"):
        read(LONG + "s1.raw\tb\tP3\tG2\t0.1", long="Run,Protein,Quantity")


def test_visits_of_patients_are_not_a_long_table(read):
    rows = [[f"p{i}", f"v{j}", "ab"[i % 2], i + j / 7, i * j] for i in range(6) for j in range(4)]
    study = read(tsv(["patient", "visit", "label", "g", "h"], *rows), groups="patient")
    assert study.X.shape == (24, 2)


@pytest.mark.parametrize(
    ("start", "name"),
    [
        ("^SERIES = GSE1\n!Series_title = x\n", "SOFT"),
        ("%%MatrixMarket matrix coordinate integer general\n", "10x"),
        ("Description\tAccession\ts1\t\ts2\t\n\ta\t\tb\n1\nx\tp\t1\tP\t2\tA\n", "RES"),
        ("!Checksum\tab12\r\n^HEADER\r\n!Version\t1.2\r\n", "ADAT"),
        ("* Block Type = 384-Well Block\n\n[Results]\nWell\tSample Name\tCT\n", "QuantStudio"),
        ("# File Name: a.eds\n# Block Type: 96-Well\nWell,Sample,Cq\n1,a,20\n", "QuantStudio"),
        ("x;;\nNPX data;;\nPanel;I;I\nAssay;A;B\nUniprot ID;P;Q\nOlinkID;O1;O2\n", "Olink"),
        ("##fileformat=VCFv4.2\n", "VCF"),
        ("A\thttp://a\tg1\tg2\nB\thttp://b\tg3\n", "GMT"),
        ("# gene-model: v36\ngene_id\tgene_name\tgene_type\tunstranded\tstranded_first\n", "GDC"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(read, start, name):
    with pytest.raises(InputError, match=f"does not read: .*{name}"):
        read(start)
