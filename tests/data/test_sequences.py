import gzip

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hdbayes import InputError
from hdbayes.data.studies.sequences import Record, read_sequences, window_names, windows

FASTA = "\n; a comment\n>one first record\nacgu\nAC-G\n\nNNNTTA\r\n>one\nGGRCA\n>empty\n"
RECORDS = [
    Record("one", "ACGTACG"),
    Record("one", "TTA", 10),
    Record("one#2", "GG"),
    Record("one#2", "CA", 3),
]


def read(tmp_path, content, **options):
    (path := tmp_path / "sample.txt").write_bytes(content)
    return read_sequences(path, **options)


@given(st.lists(st.text("ab é", max_size=8), max_size=4), st.integers(1, 4))
def test_windows_are_the_substrings_of_each_record(texts, order):
    expected = [t[i : i + order + 1] for t in texts for i in range(len(t) - order)]
    if not expected:
        with pytest.raises(InputError, match="Lower the order"):
            windows(texts, order)
        return
    X, y = windows(texts, order)
    assert ["".join(history) + last for history, last in zip(X, y, strict=True)] == expected
    assert len(set(window_names(texts, order))) == len(expected)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_fasta_is_cut_at_records_and_unknown_bases(tmp_path, pack):
    assert read(tmp_path, pack(FASTA.encode())) == RECORDS
    assert window_names(RECORDS, 2).tolist() == [*(f"one:{i}" for i in range(3, 8)), "one:13"]


@given(st.lists(st.text("ACGT", min_size=1), min_size=1), st.integers(1, 9))
def test_wrapping_changes_nothing(tmp_path_factory, texts, width):
    lines = []
    for number, text in enumerate(texts):
        lines += [f">{number}", *(text[i : i + width] for i in range(0, len(text), width))]
    records = read(tmp_path_factory.getbasetemp(), "\n".join(lines).encode())
    assert [record.symbols for record in records] == texts


def test_n_is_a_residue_in_proteins(tmp_path):
    assert read(tmp_path, b">p\nMKNNLV*\n") == [Record("p", "MKNNLV")]


def test_text_is_one_sequence(tmp_path):
    assert read(tmp_path, "Noël\nNNN.\n".encode("utf-16")) == [Record("sample", "Noël NNN.")]
    assert read(tmp_path, "мир".encode("koi8-r"), encoding="koi8-r")[0].symbols == "мир"


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"", "no sequence"), (b">a\n>b\nNN\n", "no sequence"), (b">a\nAC1T\n", "line 2 holds '1'")],
)
def test_files_that_cannot_be_read(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_path_is_not_a_sequence(tmp_path):
    with pytest.raises(InputError, match="read_sequences"):
        windows(tmp_path, 2)
