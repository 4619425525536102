"""What would spoil a study is acted on before a fit, and harmless look-alikes are let be."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import hdbayes
from hdbayes import DataWarning, GaussianClassifier, InputError, cross_validate
from hdbayes.core.errors import collect_warnings
from hdbayes.core.folds import assign_folds
from hdbayes.data import Study


def prepared(X, y=None, model=None, groups=None, keep=None):
    y = np.arange(X.X.shape[0] if isinstance(X, Study) else X.shape[0]) % 2 if y is None else y
    with collect_warnings() as warnings:
        data = (model or GaussianClassifier()).prepare(X, y, groups, "auto", keep)
    return data, " ".join(map(str, warnings))


def noise(n=60, p=300, seed=0):
    return np.random.default_rng(seed).normal(8, 1, (n, p))


def genes(values, ids=None):
    return pd.DataFrame(values, ids).add_prefix("g")


def repeats(correlation, seed=0, n_patients=50, each=3, p=2000):
    rng = np.random.default_rng(seed)
    patient = rng.permutation(np.repeat(np.arange(n_patients), each))
    shared, own = rng.normal(size=(n_patients, p))[patient], rng.normal(size=(len(patient), p))
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own, patient


def same_partition(first, second):
    return np.array_equal(pd.factorize(first)[0], pd.factorize(second)[0])


class TestGroups:
    @pytest.mark.parametrize("correlation", [0.3, 0.9])
    @pytest.mark.parametrize("each", [2, 3, 6])
    def test_are_found_from_the_values_alone(self, correlation, each):
        X, patient = repeats(correlation, n_patients=30, each=each)
        assert same_partition(prepared(X, patient % 2)[0].groups, patient)

    @pytest.mark.parametrize("name", ["patient", "_PATIENT", "bcr_patient_barcode", "Subject ID"])
    def test_are_found_from_a_column(self, name):
        patient = np.arange(60) // 3
        study = Study(genes(noise()), None, np.arange(60), None, fields={name: patient.astype(str)})
        assert same_partition(prepared(study)[0].groups, patient)

    def test_are_found_from_the_stems_of_a_column(self):
        cells = np.array([f"03-{row // 2}{'AB'[row % 2]}" for row in range(60)], object)
        study = Study(genes(noise()), None, np.arange(60), None, fields={"Individual": cells})
        assert prepared(study)[0].design.n_groups == 30

    def test_a_stem_that_suits_a_few_ids_yields_to_one_that_suits_all(self):
        ids = [f"{'03' if row < 10 else 'LCS'}-{row // 2}{'AB'[row % 2]}" for row in range(60)]
        assert same_partition(prepared(genes(noise(), ids))[0].groups, np.arange(60) // 2)

    def test_a_numbered_patient_among_the_features_groups_them_and_is_no_candidate(self):
        data, _ = prepared(genes(noise()).assign(patient_id=np.arange(60) // 2))
        assert (data.design.n_groups, list(data.design.set_aside)) == (30, ["patient_id"])

    @pytest.mark.parametrize(
        "form",
        [
            "P{:02}_{}",
            "{}-{}",
            "TCGA-AB-{:04}-0{}A",
            "TCGA.AB.{:04}.0{}A.11R",
            "GTEX-{}F-0{}26-SM",
            "M{}.v{}",
        ],
    )
    def test_are_found_from_ids(self, form):
        ids = [form.format(row // 3, row % 3) for row in range(60)]
        assert same_partition(prepared(genes(noise(), ids))[0].groups, np.arange(60) // 3)

    def test_a_doubtful_stem_needs_the_word_of_the_values(self):
        X, patient = repeats(0.15, p=200, each=2)
        first = ~pd.Series(patient).duplicated()
        ids = [f"{'T' if t else 'N'}{p}" for t, p in zip(first, patient, strict=True)]
        assert same_partition(prepared(genes(X, ids))[0].groups, patient)
        assert prepared(genes(noise(100), ids))[0].groups is None

    @pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
    @pytest.mark.parametrize(("n", "p"), [(40, 5), (40, 300), (3000, 60)])
    def test_one_copy_is_named_and_joined(self, form, n, p):
        X = noise(n, p)
        X[31] = X[7]
        data, said = prepared(form(X))
        assert data.design.n_groups == n - 1
        assert "row 7 = row 31" in said

    def test_can_be_given_or_overruled(self):
        X, patient = repeats(0.5, n_patients=20)
        assert prepared(X, groups=False)[0].groups is None
        assert prepared(X, groups=patient % 4)[0].design.n_groups == 4

    @settings(deadline=None, max_examples=30)
    @given(st.lists(st.tuples(st.integers(0, 2), st.integers(1, 4)), min_size=5, max_size=40))
    def test_are_dealt_whole_and_evenly(self, patients):
        classes, sizes = np.array(patients).T
        groups, y = np.repeat(np.arange(len(sizes)), sizes), np.repeat(classes, sizes)
        folds = assign_folds(y, groups=groups)
        assert pd.Series(folds).groupby(groups).nunique().max() == 1
        assert all(np.ptp(np.bincount(folds[y == c], minlength=5)) <= 4 for c in set(classes))

    @pytest.mark.slow
    @pytest.mark.parametrize(("correlation", "each"), [(0.3, 3), (0.5, 3), (0.9, 3), (0.5, 2)])
    def test_noise_with_repeats_is_no_signal(self, correlation, each):
        def finds_signal(seed):
            X, patient = repeats(correlation, seed, each=each)
            y = pd.Series(patient).duplicated() if each == 2 else patient % 2
            return cross_validate(GaussianClassifier(10), X, y, compare=False).has_signal

        assert sum(map(finds_signal, range(20))) <= 2


class TestSetAside:
    y = np.arange(60) // 30
    late = np.random.default_rng(1).exponential(1, 60) + 3 * (1 - y)

    @pytest.mark.parametrize(
        "name", ["OS_MONTHS", "DAYS_LAST_FOLLOWUP", "rfs_yrs", "days_to_death", "DFS.time", "t.rfs"]
    )
    def test_follow_up_by_name(self, name):
        X = genes(noise()).rename(columns={"g150": name})
        data, said = prepared(X, self.y)
        assert list(data.design.set_aside) == [name]
        assert name in said

    @pytest.mark.parametrize(
        ("place", "name", "column"),
        [
            (150, "v17", (365 * late).round()),
            (0, "TTP", late.round(2)),
            (300, "nr", 1000 + np.arange(60)),
            (1, "x", y),
        ],
    )
    def test_by_values(self, place, name, column):
        X = genes(noise())
        X.insert(place, name, column)
        assert list(prepared(X, self.y)[0].design.set_aside) == [name]
        assert not prepared(X, self.y, keep=[name])[0].design.set_aside
        with collect_warnings():
            with_it, without = (GaussianClassifier(5).fit(x, self.y) for x in (X, genes(noise())))
        np.testing.assert_allclose(with_it.predict_proba(X), without.predict_proba(X))

    def test_genes_and_strong_markers_stay(self):
        X = genes(noise()).rename(columns={"g0": "OS9", "g1": "TTPA", "g2": "ERCC1", "g3": "FUS"})
        X.iloc[:, :4] += 8.0 * self.y[:, None]
        assert not prepared(X, self.y)[0].design.set_aside

    def test_a_total_is_no_part_of_the_totals(self):
        rng = np.random.default_rng(0)
        X = genes(rng.poisson(rng.lognormal(3, 1.5, 100), (60, 100)))
        both = X.assign(everything=X.sum(axis=1), POS_A=50_000 * (1 + self.y))
        with_them, without = (GaussianClassifier(5).fit(x, self.y) for x in (both, X))
        np.testing.assert_allclose(with_them.predict_proba(both), without.predict_proba(X))

    def test_a_model_of_a_whole_table_does_without_them(self):
        X, y = genes(noise(60, 3)).assign(os_months=self.late), self.late + noise(60, 1)[:, 0]
        with pytest.warns(DataWarning, match="os_months"):
            model = hdbayes.SpikeSlabRegressor().fit(X, y)
        assert len(model.predict(X.drop(columns="os_months"))) == 60


def assays():
    rng = np.random.default_rng(0)
    depth, level = rng.lognormal(0, 0.5, (60, 1)), rng.lognormal(3, 1.6, 300)
    intensity = rng.lognormal(rng.normal(7, 1.5, 300), 0.4, (60, 300))
    return {
        "counts": (rng.poisson(depth * level), "log-cpm"),
        "deep counts": (rng.poisson(100 * depth * level), "log-cpm"),
        "even counts": (rng.poisson(200 * depth**0.5, (60, 300)), "log-cpm"),
        "sparse counts": (rng.poisson(depth * level * (rng.random((60, 300)) < 0.1)), "log-cpm"),
        "intensities": (intensity, "log2"),
        "whole intensities": (intensity.round(), "log2"),
        "floored intensities": ((intensity * depth / 5).round().clip(20, 16_000), "log2"),
        "less a background": (intensity / 3 + rng.normal(0, 80, (60, 300)), "log2"),
        "abundances": (intensity / 300 * (rng.random((60, 300)) < 0.7), "log1p"),
        "logarithms": (np.log2(intensity), None),
        "genotypes": (rng.binomial(2, rng.uniform(0.05, 0.5, 300), (60, 300)), None),
        "ratings": (rng.integers(1, 8, (60, 300)), None),
        "marks": (rng.normal(55, 14, (60, 300)).clip(0, 100).round(), None),
        "methylation": (rng.beta(0.4, 0.8, (60, 300)), None),
        "bits": (rng.random((60, 300)) < 0.01, None),
        "spectra": (np.cumsum(rng.normal(size=(60, 3)) @ rng.normal(size=(3, 200)), axis=1), None),
        "mixed units": (rng.normal(size=(60, 300)) * rng.lognormal(0, 3, 300), None),
    }


@pytest.mark.parametrize("name", assays())
def test_each_assay_gets_its_transform_and_nothing_else(name):
    X, expected = assays()[name]
    data, said = prepared(X)
    assert (data.transform and data.transform.name) == expected
    assert (said, data.groups, data.design.set_aside) == ("", None, {})


def test_a_chosen_transform_is_stored_and_can_be_overruled(tmp_path):
    X, y = assays()["counts"][0], np.arange(60) % 2
    hdbayes.save(GaussianClassifier(5).fit(X, y), tmp_path / "model")
    by_hand = hdbayes.TransformedModel(GaussianClassifier(5), "log-cpm").fit(X, y)
    loaded = hdbayes.load(tmp_path / "model")
    np.testing.assert_allclose(loaded.predict_proba(3 * X), by_hand.predict_proba(X))
    assert GaussianClassifier(5).fit(X, y, transform="none").fitted.inputs.transform is None


class TestSlips:
    @pytest.mark.parametrize(("p", "value"), [(3000, 81.2), (300, -999), (4, 9999)])
    def test_a_wild_cell_counts_as_missing(self, p, value):
        X, y = genes(noise(40, p)).rename("s{}".format), np.arange(40) % 2
        X["g3"] += 2 * y
        X.loc["s9", "g3"] = np.nan
        blank = GaussianClassifier(3).fit(X, y)
        with pytest.warns(DataWarning, match="'s9' has .* for 'g3'"):
            slipped = GaussianClassifier(3).fit(X.fillna(value), y)
        np.testing.assert_allclose(slipped.predict_proba(X), blank.predict_proba(X))

    def test_on_disk_too(self, tmp_path):
        X = noise(40, 6000)
        X[9, 3000] = -999
        np.save(tmp_path / "x.npy", X)
        data, _ = prepared(np.load(tmp_path / "x.npy", mmap_mode="r"))
        assert np.isnan(data.X.take([3000])[:, 0]).nonzero()[0].tolist() == [9]

    @pytest.mark.parametrize(("X", "slip"), [(noise(), np.exp2), (2 ** noise(), np.log2)])
    def test_a_sample_on_another_scale_counts_as_missing(self, X, slip):
        X[17] = slip(X[17])
        data, said = prepared(X)
        assert "row 17" in said
        assert np.isnan(data.X.take([0, 1])).all(axis=1).nonzero()[0].tolist() == [17]

    def test_a_model_that_takes_no_gaps_stops(self):
        X = genes(noise(40, 4))
        X.loc[9, "g3"] = -999
        with pytest.raises(InputError, match="g3"):
            hdbayes.SpikeSlabRegressor().fit(X, X["g0"])


def test_absence_is_evidence_only_where_it_goes_with_the_class():
    rng, y = np.random.default_rng(0), np.arange(80) % 2
    X = genes(np.where(rng.random((80, 300)) < 0.2, np.nan, noise(80)))
    assert not prepared(X, y)[0].design.absent
    X["g7"] = np.where(y == 1, np.nan, noise(80, 1)[:, 0])
    model = GaussianClassifier(5).fit(X[:50], y[:50])
    assert model.selected_names_[0] == "g7"
    assert model.score(X[50:], y[50:]) > 0.9
