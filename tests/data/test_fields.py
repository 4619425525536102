"""What goes with the measurements: survival, covariates, annotation and lists of features."""

import pytest

from hdbayes import InputError
from hdbayes.data.studies.side_tables import read_feature_list

WIDE = """id;Days;status;Age;sex;g1;g2
a;1,5;dead;40,5;f;0,1;1,2
b;2;alive;NA;m;0,2;1,1
c;0;dead;61;;0,4;1,7
d;7,25;alive;55;m;0,3;1,3
"""
TALL = "\n".join(map(";".join, zip(*(row.split(";") for row in WIDE.split()), strict=True)))
GENES = "gene,a,b,c,d\ng1,0.1,0.2,0.4,0.3\ng2,1.2,1.1,1.7,1.3\n"
SHEET = "\n".join(row.rsplit(";", 2)[0] for row in WIDE.split())
SURVIVAL = {"label": None, "time": "days", "event": "status"}


@pytest.mark.parametrize(("text", "sheet"), [(WIDE, None), (TALL, None), (GENES, SHEET)])
def test_survival_and_covariates_from_columns_rows_or_a_sheet(read, text, sheet):
    study = read(text, sheet=sheet, covariates=["age", "sex"], **SURVIVAL)
    assert study.y.tolist() == [(True, 1.5), (False, 2), (True, 0), (False, 7.25)]
    assert "'dead' is the event" in repr(study)
    assert list(study.features) == ["g1", "g2"]
    assert list(study.fields["age"]) == ["40.5", "", "61", "55"]
    assert list(study.fields["sex"]) == ["f", "m", "", "m"]
    batch = read(text, None, sheet, target="survival", features=["g2"], total_column="AGE")
    assert (batch.y, batch.fields["AGE"][0]) == (None, "40.5")


def test_a_doubtful_comma_in_a_sheet_stops_only_where_it_is_used(read):
    sheet = 'id,label,dose\na,x,"1,200"\nb,x,900\nc,y,"2,400"\nd,y,-9\n'
    assert len(read(GENES, sheet=sheet).y) == 4
    with pytest.raises(InputError, match=r"'dose'.*--decimal"):
        read(GENES, sheet=sheet, covariates=["dose"])
    study = read(GENES, sheet=sheet, covariates=["dose"], decimal=".")
    assert list(study.fields["dose"]) == ["1200", "900", "2400", ""]


def test_survival_faults(read):
    with pytest.raises(InputError, match=r"'Days' is missing.*'b'.*--drop-unlabelled"):
        read(WIDE.replace("b;2;", "b;NA;"), **SURVIVAL)
    assert len(read(WIDE.replace("alive;NA", ";NA"), drop_unlabelled=True, **SURVIVAL).y) == 3
    for cell, problem in [("-2", "negative"), ("lost", "text")]:
        with pytest.raises(InputError, match=f"{problem}.*sample b"):
            read(WIDE.replace("b;2;", f"b;{cell};"), **SURVIVAL)
    with pytest.raises(InputError, match="both --time and --event"):
        read(WIDE, None, time="days")
    with pytest.raises(InputError, match="no column or field 'stage'"):
        read(WIDE, covariates=["stage"], **SURVIVAL)


PLATFORM = """^PLATFORM = GPL1
!Platform_title = an array
#ID = the probe
!platform_table_begin
ID\tGB_ACC\tGene Title\tGene Symbol
g2\tU2\t5" nucleotidase, ecto\tNT5E
g1\tU1
!platform_table_end
"""
ASSIGNED = "ID\tseq\tat\tgene_assignment\ng1\tc\t1\t---\ng2\tc\t2\tNM_1 // NT5E // an enzyme // 6q"


@pytest.mark.parametrize(
    ("text", "descriptions"),
    [
        ("g2,NT5E\ng9,TP53\n", {}),
        ("symbol;probe\nNT5E;g2\n;g1\n", {}),
        (PLATFORM, {"g2": '5" nucleotidase, ecto'}),
        (ASSIGNED, {"g2": "an enzyme"}),
    ],
)
def test_annotation(read, write, text, descriptions):
    study = read(GENES, "status", SHEET, annotation=write("genes", text))
    assert (study.symbols, study.descriptions) == ({"g2": "NT5E"}, descriptions)


def test_annotation_in_the_file_and_for_another_platform(read, write):
    gct = "#1.2\n2\t4\nName\tDescription\ta\tb\tc\td\ng1\tna\t1\t2\t3\t4\ng2\ta kinase\t4\t2\t3\t1"
    assert read(gct, "status", SHEET).descriptions == {"g2": "a kinase"}
    with pytest.raises(InputError, match="none of the features"):
        read(gct, "status", SHEET, annotation=write("genes", "p1,A\np2,B\n"))


@pytest.mark.parametrize(
    "text",
    [
        "# assayed\nGENE1\nHLA A\n\nTP53\nGENE1\n",
        "GENE1, HLA A, TP53",
        "gene_id,price\nGENE1,3\nHLA A,4\nTP53,5\n",
        "SET_A\thttp://a\tGENE1\tHLA A\nSET_B\tna\tHLA A\tTP53\n",
    ],
)
def test_a_list_of_features(write, text):
    assert read_feature_list(write("list", text)) == ["GENE1", "HLA A", "TP53"]
