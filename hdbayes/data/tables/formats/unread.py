"""Formats that are known, and not read: each is named, with the way to a table."""

import re
from collections.abc import Iterable
from pathlib import Path

from hdbayes.core.errors import InputError

_AS_TABLE = "Save the table as CSV."
_JOIN = "Join the samples' files into one table, with a column for each sample."
_TO_BED = "Convert it with `plink2 --make-bed`."
_10X = "10x Genomics' matrix. Convert it to h5ad, as with scanpy's read_10x_mtx or read_10x_h5."
_BIOM = "BIOM. Convert it with `biom convert --to-tsv`."
_GMT = "GMT, a list of gene sets. It holds no measurements: give it with --candidates."

#: A pattern that the start of the content matches; the format's name, and the remedy.
_BY_CONTENT = {
    r"(?i)([ \t]*(%.*)?\r?\n)*+ *@relation\b": f"ARFF. {_AS_TABLE}",
    r"\^(DATABASE|SERIES|DATASET|PLATFORM|SAMPLE|Annotation)\b": "GEO's SOFT. Use the series "
    "matrix file from the same GEO page; a platform goes to --annotation.",
    r"%%MatrixMarket": f"Matrix Market, such as {_10X}",
    r"##fileformat=VCF|BCF\x02": f"VCF. {_TO_BED}",
    r"l\x1b[\x02-\x04\x10\x11]": f"PLINK 2's .pgen. {_TO_BED}",
    r"CHR\tSNP\t\(C\)M\t": "PLINK's transposed .traw. Use the .bed file, or --export A.",
    r'(?s)\s*\{.*"(format_url|matrix_type|rows)"': _BIOM,
    r'\s*(\{\s*"|\[\s*[\[{])': f"JSON. {_AS_TABLE}",
    r"RD[ABX][23]\n|X\n\x00\x00\x00": "R's own (.rds or .RData). Save it with write.csv.",
    r"\[CEL\]|@\x00\x00\x00\x04\x00": "Affymetrix's CEL. Summarise the arrays first, as by RMA.",
    r"ARROW1": "Arrow's Feather. Save the table as Parquet.",
    r"MATLAB \d": f"MATLAB. {_AS_TABLE}",
    r"(?i)\s*<(\?xml|!doctype|html)": "XML or HTML. If it is a download, it may have failed.",
    r"(?s).{257}ustar": "tar. Unpack it, and give the table inside.",
    r"(#.*\n)*gene_id\tgene_name\tgene_type\tunstranded\t": f"one sample from the GDC. {_JOIN}",
    r"Name\tLength\tEffectiveLength\tTPM\t": f"one sample from Salmon. {_JOIN}",
    r"target_id\tlength\teff_length\t": f"one sample from kallisto. {_JOIN}",
    r"(#.*\n)*Hugo_Symbol\t.*\tTumor_Sample_Barcode\b": "MAF, a list of mutations. Make a table "
    "of genes by samples from it.",
    r"([^\t\n]+\t(https?://[^\t\n]*)(\t[^\t\n]*)+\r?\n){2}": _GMT,
    r"(?i)Description\tAccession\t[^\t\n]+\t\t": "GenePattern's RES. Convert it to GCT, as with "
    "ResToGct, or delete its lines 2 and 3 and its columns of calls.",
    r"(!Checksum.*\n)?\^HEADER": "SomaScan's ADAT. Read it with read_adat, from SomaDataIO in R "
    f"or somadata in Python. {_AS_TABLE}",
    r"([*#].*\n)*([*#] ?)?Block Type( =|:|\t\d+-?(Well|alum|fast))": "QuantStudio's export. Save "
    "its Results as CSV, with one Ct for each sample and target, and give --long SAMPLE,TARGET,CT.",
    r"(.*\n)*Assay\t.*\n(.*\n){0,2}Olink ?ID\t": "Olink's wide export. Export the long table, "
    "and give --long SampleID,OlinkID,NPX; or keep only the row Assay and the samples' rows.",
}
_BY_SUFFIX = {
    ".gmt": _GMT,
    ".ped": "PLINK's .ped. Convert it with `plink --make-bed`.",
    ".sas7bdat": f"SAS. {_AS_TABLE}",
    ".qza": f"QIIME 2's artifact. `qiime tools export` gives {_BIOM}",
    ".biom": _BIOM,
    ".loom": "loom. Convert it to h5ad, as with anndata's read_loom.",
}
_BY_HDF5_GROUP = {"observation": _BIOM, "row_attrs": _BY_SUFFIX[".loom"], "matrix": _10X}


def refuse_known_content(path: Path, start: str) -> None:
    """Stop if a file starts as one of these formats does."""
    _refuse(path, (text for pattern, text in _BY_CONTENT.items() if re.match(pattern, start)))


def refuse_known_name(path: Path) -> None:
    """Stop at a format that only its name, or the files in its folder, give away."""
    is_10x = path.is_dir() and any(path.glob("*matrix.mtx*"))
    _refuse(path, [_10X if is_10x else _BY_SUFFIX.get(path.suffix.lower())])


def refuse_known_hdf5(path: Path, groups: list[str]) -> None:
    """Stop at an HDF5 file that is known by its top groups."""
    _refuse(path, map(_BY_HDF5_GROUP.get, groups))


def _refuse(path: Path, findings: Iterable[str | None]) -> None:
    if found := next(filter(None, findings), None):
        raise InputError(f"{path} is in a format that hdbayes does not read: {found}")
