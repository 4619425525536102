"""Data that stay on disk, or on a cluster, give the results of data in memory."""

import os
import tracemalloc
from functools import partial
from pathlib import Path

import anndata
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import zarr
from bed_reader import open_bed, to_bed
from distributed import Client, LocalCluster
from joblib import parallel_config
from scipy import sparse

from hdbayes import BernoulliClassifier, GaussianClassifier, cross_validate
from hdbayes.cli import main
from hdbayes.core import columns
from hdbayes.data.design import preparing

Y = np.arange(40) % 2
X = np.random.default_rng(0).binomial(2, 0.3 + 0.4 * np.outer(Y, np.arange(3000) % 500 == 7))
X = X.astype(np.float32)


def memory_map(folder):
    np.save(folder / "x.npy", X)
    return np.load(folder / "x.npy", mmap_mode="r")


def zarr_array(folder):
    return zarr.create_array(folder / "x.zarr", data=X, chunks=(16, 450))


def backed(folder, layout):
    anndata.AnnData(layout(X)).write_h5ad(folder / "x.h5ad")
    return anndata.read_h5ad(folder / "x.h5ad", backed="r")


def bed(folder):
    to_bed(folder / "x.bed", X)
    return open_bed(folder / "x.bed")


SOURCES = {
    "memory map": memory_map,
    "zarr": zarr_array,
    "h5ad": partial(backed, layout=np.asarray),
    "h5ad csr": partial(backed, layout=sparse.csr_matrix),
    "h5ad csc": partial(backed, layout=sparse.csc_matrix),
    "bed": bed,
    "sparse": lambda folder: sparse.csr_array(X),
    "dask": lambda folder: da.from_array(X, (16, 700)),
}


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(columns, "BLOCK_VALUES", 40 * 500)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize(
    "model", [GaussianClassifier(5), BernoulliClassifier(5, binarize=0.5)], ids=type
)
def test_sources_give_the_same_model(source, model, tmp_path, small_blocks):
    expected = model.fit(X, Y).predict_proba(X)
    stored = SOURCES[source](tmp_path)
    np.testing.assert_allclose(model.fit(stored, Y).predict_proba(stored), expected, atol=1e-10)


def test_one_pass_reads_everything_and_a_second_only_the_kept_columns(small_blocks, monkeypatch):
    monkeypatch.setattr(preparing, "_MOST_COLUMNS", 100)  # The design is judged by so many.

    class Counting:
        shape, dtype, n_read = X.shape, X.dtype, 0

        def __getitem__(self, index):
            self.n_read += len(range(X.shape[1])[index[1]])
            return X[index]

    source = Counting()
    GaussianClassifier(5, panel="top", calibrate=False).fit(source, Y)
    assert X.shape[1] + 105 <= source.n_read < X.shape[1] + 130


def test_memory_is_bounded_by_the_block(tmp_path, small_blocks):
    def peak(n_features):
        np.save(tmp_path / "x.npy", np.random.default_rng(0).random((40, n_features), "f"))
        stored = np.load(tmp_path / "x.npy", mmap_mode="r")
        tracemalloc.start()
        GaussianClassifier(5).fit(stored, Y)
        allocated = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return allocated

    peak(20_000)  # Compiles.
    assert peak(200_000) < 1.3 * peak(20_000)


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **options) as running:
        yield running


def die_once(block, marker, block_id=None):
    if block_id[1] == 3 and not os.path.exists(marker):
        Path(marker).write_text(str(os.getpid()))
        os._exit(1)
    return block


@pytest.mark.extended
def test_a_worker_may_die_in_the_middle_of_the_pass(cluster, tmp_path, small_blocks):
    marker = tmp_path / "died"
    fragile = da.from_array(X, (40, 500)).map_blocks(die_once, str(marker), meta=X[:0, :0])
    with Client(cluster), parallel_config("dask"):
        result = cross_validate(GaussianClassifier(5), fragile, Y, n_jobs=2, compare=False)
    assert int(marker.read_text()) != os.getpid()
    expected = cross_validate(GaussianClassifier(5), X, Y, compare=False)
    np.testing.assert_allclose(result.probabilities, expected.probabilities, atol=1e-10)


@pytest.mark.extended
def test_the_command_line_on_a_cluster(cluster, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    memory_map(tmp_path)
    pd.DataFrame({"label": Y}).to_csv("sheet.csv", index=False)
    command = ["cv", "x.npy", "--labels", "sheet.csv", "--label", "label", "--k", "5"]
    assert main(command) == 0
    alone = capsys.readouterr().out
    assert main([*command, "--scheduler", cluster.scheduler_address]) == 0
    assert capsys.readouterr().out == alone
