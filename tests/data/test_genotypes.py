"""The allele that is counted, by hand and against PLINK 1.9 and 2, if they are installed."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed, to_bed

from hdbayes import DataWarning, GaussianClassifier, read_study, save
from hdbayes.cli import main
from hdbayes.core.genotypes import recount
from hdbayes.data.inputs.batch import line_up, with_model_alleles


@pytest.mark.parametrize(
    ("column", "other", "counts", "expected"),
    [
        ("rs1_G", "A", [0, 1], [0, 1]),
        ("rs1_A", "G", [0, 1], [2, 1]),
        ("rs1_A", "", [0, 1], [2, 1]),
        ("rs1_0", "G", [0, np.nan], [2, np.nan]),
        ("rs1_0", "A", [0, np.nan], [0, np.nan]),
        ("rs1_A", "0", [2, 2], [0, 0]),
        ("rs1_0", "", [0, 0], None),
        ("rs1_A", "T", [0, 1], None),
    ],
)
def test_counts_of_the_wanted_allele(column, other, counts, expected):
    found = recount(["rs1_G"], [column], [other])
    if expected is None:
        assert found.positions[0] == -1
    else:
        np.testing.assert_array_equal(found.apply(np.c_[counts])[:, 0], expected)


def test_a_linked_bed_with_spaces_in_its_bim(tmp_path, write):
    dosages = np.array([[0, 1], [2, 0], [1, 1], [0, 2], [1, 0]], "float32")
    to_bed(tmp_path / "target.bed", dosages)
    (tmp_path / "x.bed").symlink_to(tmp_path / "target.bed")
    write("x.bim", "chr1 . 0 10 A G\n23  rs2 0 20 . T\n")
    write("x.fam", "".join(f"f s{i} 0 0 1 {p}\n" for i, p in enumerate([1.0, 1, 2, 2, -9.0])))
    study = read_study(tmp_path / "x.bed", drop_unlabelled=True)
    assert (list(study.features), list(study.y)) == (["1:10_A", "rs2_0"], list("1122"))
    np.testing.assert_array_equal(study.X, dosages[:4])


def test_a_raw_file_cannot_place_a_variant_without_an_id(read):
    rows = "".join(f"f s{i} 0 0 1 {1 + i // 2} {i % 3} {i % 2}\n" for i in range(4))
    with pytest.warns(DataWarning, match="no id to 1 variant"):
        study = read("FID IID PAT MAT SEX PHENOTYPE ._A rs2_C(/T)\n" + rows, None)
    assert list(study.features) == ["rs2_C"]


N_SNPS = 40
RNG = np.random.default_rng(0)
STATUS = np.arange(64) % 2
COUNTS_OF_G = RNG.binomial(2, RNG.uniform(0.1, 0.9, N_SNPS), (64, N_SNPS))
COUNTS_OF_G[:, :4] = RNG.binomial(2, 0.1 + 0.8 * STATUS[:, None], (64, 4))


def write_with_plink(folder, name, rows, program):
    """Each file is made from its own samples, so PLINK chooses its alleles for it alone."""
    ids = [f"1 {'.' if j % 4 == 1 else f'rs{j}'} 0 {100 + j}\n" for j in range(N_SNPS)]
    (folder / f"{name}.map").write_text("".join(ids))
    calls = np.array(["A A", "A G", "G G"])[COUNTS_OF_G]
    lines = [f"f s{i} 0 0 1 {1 + STATUS[i]} {' '.join(calls[i])}\n" for i in rows]
    (folder / f"{name}.ped").write_text("".join(lines))
    steps = [f"plink1.9 --file {name} --make-bed --recode A --out {name}"]
    if program == "plink2":
        steps = [
            f"plink1.9 --file {name} --make-bed --out first",
            f"plink2 --bfile first --make-bed --export A include-alt --out {name}",
        ]
    for step in steps:
        command = [*step.split(), "--memory", "640", "--threads", "1"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return folder / f"{name}.bed"


@pytest.mark.skipif(not all(map(shutil.which, ["plink1.9", "plink2"])), reason="needs PLINK")
@pytest.mark.filterwarnings("ignore:.*no id to")
@pytest.mark.parametrize("program", ["plink1.9", "plink2"])
@pytest.mark.parametrize("rows", [range(60, 64), [62]], ids=["four samples", "one"])
def test_a_new_batch_from_plink_counts_the_alleles_of_training(tmp_path, program, rows):
    train, new = (
        write_with_plink(tmp_path, name, each, program)
        for name, each in [("train", range(60)), ("new", rows)]
    )
    study = read_study(train)
    counts_g = np.array([name.endswith("_G") for name in study.features])
    truth = pd.DataFrame(np.where(counts_g, COUNTS_OF_G, 2.0 - COUNTS_OF_G), columns=study.features)
    np.testing.assert_array_equal(study.X, truth[:60])
    expected, wanted = truth.iloc[list(rows)], study.features
    batch = read_study(new, features=wanted)
    np.testing.assert_array_equal(line_up(batch, wanted).X, expected)
    for count_a1 in (True, False):
        stored = open_bed(new, count_A1=count_a1)
        np.testing.assert_array_equal(with_model_alleles(stored, wanted), expected)
    raw = read_study(new.with_suffix(".raw"), features=wanted)
    found = line_up(raw, wanted, allow_absent=True).X.dropna(axis=1)
    np.testing.assert_array_equal(found, expected[found.columns])
    assert found.shape[1] == 30 or program == "plink1.9"  # It hides the allele that all carry.

    model = GaussianClassifier(4, calibrate=False).fit(open_bed(train), study.y)
    assert set(model.selected_names_) <= set(wanted)
    for X in (open_bed(new), batch):
        np.testing.assert_allclose(model.predict_proba(X), model.predict_proba(expected))
    save(model, tmp_path / "model")
    assert main(["predict", str(tmp_path / "model"), str(new), "--out", str(tmp_path / "out")]) == 0
    written = pd.read_csv(tmp_path / "out")[["1", "2"]]
    np.testing.assert_allclose(written, model.predict_proba(expected))
