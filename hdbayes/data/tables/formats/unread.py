"""Formats that are known, and not read: each is named, with the way to a table."""

import re
from pathlib import Path

from hdbayes.core.errors import InputError

_AS_TABLE = "Save the table as CSV."
_FROM_10X = "Convert it to h5ad, as with scanpy's read_10x_mtx or read_10x_h5."
_FROM_BIOM = "Convert it with `biom convert --to-tsv`."
_TO_BED = "Convert it with `plink2 --make-bed`."
_ONE_SAMPLE = "Join the samples' files into one table, with a column for each sample."

#: A pattern that the start of the content matches, the format's name, and the remedy.
_BY_CONTENT = [
    (r"(?i)([ \t]*(%.*)?\r?\n)*+ *@relation\b", "ARFF", _AS_TABLE),
    (
        r"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE|Annotation)\b",
        "GEO's SOFT",
        "Use the series matrix file from the same GEO page; a platform goes to --annotation.",
    ),
    (r"%%MatrixMarket", "Matrix Market, as 10x Genomics writes", _FROM_10X),
    (r"##fileformat=VCF|BCF\x02", "VCF", _TO_BED),
    (r"l\x1b[\x02-\x04\x10\x11]", "PLINK 2's .pgen", _TO_BED),
    (r"CHR\tSNP\t\(C\)M\t", "PLINK's transposed .traw", "Use the .bed file, or --export A."),
    (r'(?s)\s*\{.*"(format_url|matrix_type|rows)"', "BIOM", _FROM_BIOM),
    (r'\s*(\{\s*"|\[\s*[\[{])', "JSON", _AS_TABLE),
    (r"RD[ABX][23]\n|X\n\x00\x00\x00", "R's own (.rds or .RData)", "Save it with write.csv."),
    (
        r"\[CEL\]|@\x00\x00\x00\x04\x00",
        "Affymetrix's CEL",
        "Summarise the arrays first, as by RMA.",
    ),
    (r"\$FL[23]", "SPSS", _AS_TABLE),
    (r"<stata_dta>", "Stata", _AS_TABLE),
    (r"ARROW1", "Arrow's Feather", "Save the table as Parquet."),
    (r"MATLAB \d", "MATLAB", _AS_TABLE),
    (r"(?i)\s*<(\?xml|!doctype|html)", "XML or HTML", "If it is a download, it may have failed."),
    (r"(?s).{257}ustar", "tar", "Unpack it, and give the table inside."),
    (
        r"(#.*\n)*gene_id\tgene_name\tgene_type\tunstranded\t",
        "the GDC's file of one sample",
        _ONE_SAMPLE,
    ),
    (r"Name\tLength\tEffectiveLength\tTPM\t", "Salmon's file of one sample", _ONE_SAMPLE),
    (r"target_id\tlength\teff_length\t", "kallisto's file of one sample", _ONE_SAMPLE),
    (
        r"(#.*\n)*Hugo_Symbol\t.*\tTumor_Sample_Barcode\b",
        "MAF, a list of mutations",
        "Make a table of genes by samples from it.",
    ),
    (
        r"([^\t\n]+\t(https?://[^\t\n]*)(\t[^\t\n]*)+\r?\n){2}",
        "GMT, a list of gene sets",
        "It holds no measurements: give it with --candidates.",
    ),
]
_BY_SUFFIX = {
    ".gmt": ("GMT, a list of gene sets", "It holds no measurements: give it with --candidates."),
    ".ped": ("PLINK's .ped", "Convert it with `plink --make-bed`."),
    ".sas7bdat": ("SAS", _AS_TABLE),
    ".qza": ("QIIME 2's artifact", f"Export it with `qiime tools export`. {_FROM_BIOM}"),
    ".biom": ("BIOM", _FROM_BIOM),
    ".loom": ("loom", "Convert it to h5ad, as with anndata's read_loom."),
}
_PATTERNS = [(re.compile(pattern), name, remedy) for pattern, name, remedy in _BY_CONTENT]


def refuse_known_content(path: Path, start: str) -> None:
    """Stop if a file starts as one of these formats does."""
    for pattern, name, remedy in _PATTERNS:
        if pattern.match(start):
            raise _error(path, name, remedy)


def refuse_known_name(path: Path) -> None:
    """Stop at a format that only its name, or the files in its folder, give away."""
    if path.is_dir() and any(path.glob("*matrix.mtx*")):
        raise _error(path, "10x Genomics' folder", _FROM_10X)
    if path.suffix.lower() in _BY_SUFFIX:
        raise _error(path, *_BY_SUFFIX[path.suffix.lower()])


def refuse_known_hdf5(path: Path, members: list[str]) -> None:
    """Stop at an HDF5 file that is known by its top groups."""
    if {"observation", "sample"} <= set(members):
        raise _error(path, "BIOM", _FROM_BIOM)
    if "row_attrs" in members:
        raise _error(path, *_BY_SUFFIX[".loom"])
    if "matrix" in members:
        raise _error(path, "10x Genomics' HDF5", _FROM_10X)


def _error(path: Path, name: str, remedy: str) -> InputError:
    return InputError(f"{path} is in a format that hdbayes does not read: {name}. {remedy}")
