"""What known tools write. Each profile is data; the general reader does the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hdbayes.data.tables.table import Scale

_TITLES_TO_KNOW_BY = 100
_NOTHING = "(?!)"  # The pattern that no title matches.


@dataclass(frozen=True)
class Producer:
    """A tool's table. Patterns ignore case, and a space in one also matches a dot."""

    name: str
    marks: tuple[str, ...]  # each matches some title, and together they identify the table
    ids: tuple[str, ...]  # titles that may name a row, best first; A+B joins two columns
    features_in: str = "rows"
    second_id: str | None = None  # stands in for a blank name, and tells repeated ones apart
    # For each quantity, best first: the titles of its columns, with the sample in a group.
    layers: Mapping[str, str] = field(default_factory=dict)
    parts: str = _NOTHING  # titles whose groups spell the title of their total, no sample
    layer_column: str | None = None  # says which layer a row belongs to, where they are stacked
    annotation: str = _NOTHING  # titles of columns that are not measurements
    not_features: str = _NOTHING  # names of such rows, in the id or in the first column
    scale: Scale | None = None
    zero_is_missing: bool = False


PRODUCERS = (
    # https://cox-labs.github.io/coxdocs/output_tables.html
    Producer(
        "MaxQuant",
        marks=("(Majority )?protein IDs|Leading razor protein|Positions within proteins",),
        ids=("Protein IDs", "Majority protein IDs", "Sequence", "Protein+Position"),
        layers={
            name: rf"{name.replace('/', '.')} {sample}(?<!___\d)"  # ___1 is a share of a site
            for name, sample in {
                "LFQ intensity": "(?![LMH]$)(.+)",
                "Reporter intensity corrected": r"(\d+(?: .+)?)",
                "Reporter intensity": r"(\d+(?: .+)?)",
                "Ratio H/L normalized": "(.+)",
                "Intensity": "(?![LMH]$)(.+)",
                "iBAQ": "(?!peptides$|[LMH]$)(.+)",
            }.items()
        },
        parts=r"(Reporter\D+\d+) .+|(Intensity|iBAQ) [LMH]( .+)",
        annotation=r".* (IDs|positions)|Peptide counts.*|Number of proteins|(Razor.*|Unique )?"
        r"peptides|.*coverage.*|Mol\W+weight.*|Sequence lengths?|Q.value|Score|Intensity|iBAQ"
        r"|MS.MS count",
        scale="intensities",
        zero_is_missing=True,
    ),
    # https://fragpipe.nesvilab.org/docs/tutorial_fragpipe_outputs.html
    Producer(
        "FragPipe",
        marks=("Protein ID", "Entry Name"),
        ids=("Modified Sequence+Charge", "Modified Sequence", "Peptide Sequence", "Protein ID"),
        layers={
            "MaxLFQ Intensity": "(.+) MaxLFQ Intensity",
            "Intensity": "(.+)(?<!MaxLFQ)(?<!Unique)(?<! Total)(?<! Razor) Intensity",
            "Razor Intensity": "(.+)(?<!MaxLFQ) Razor Intensity",
            "Total Intensity": "(.+)(?<!MaxLFQ) Total Intensity",
            "Spectral Count": "(?!Combined |Summarized )(.+?)(?<!Unique)(?<! Total)(?: Razor)? "
            "Spectral Count",
        },
        annotation="Combined .*|.* Probability|Protein Length|Coverage",
        not_features="(contam|rev)_.*",
        scale="intensities",
        zero_is_missing=True,
    ),
    Producer(
        "FragPipe's TMT-Integrator",
        marks=("Index", "ReferenceIntensity"),
        ids=("Index",),
        annotation="NumberPSM|MaxPepProb|ReferenceIntensity",
        not_features="(contam|rev)_.*",
        scale="intensities",
    ),
    # https://github.com/vdemichev/DiaNN#output
    Producer(
        "DIA-NN",
        marks=("Protein Group|N Sequences", "Genes"),
        ids=("Precursor Id", "Protein Group", "Genes"),
        annotation="N (Proteotypic )?Sequences|Proteotypic|Precursor Charge|Protein (Ids|Names)"
        "|Genes|First Protein Description",
        not_features="(cRAP-|Cont_|contam_).*",
        scale="intensities",
        zero_is_missing=True,
    ),
    Producer(  # A pivot report, with titles such as "[1] run.raw.PG.Quantity".
        "Spectronaut",
        marks=("(PG|PEP|EG) (Protein(Groups|Accessions)|Genes|StrippedSequence|PrecursorId)",),
        ids=("EG PrecursorId", "PEP StrippedSequence", "PG Protein(Groups|Accessions)", "PG Genes"),
        layers={
            name: rf"(?:(?:\[|X )\d+[\].] )?(.+) {name}(?: +\(?Settings.)?"
            for name in ("EG.TotalQuantity", "PEP.Quantity", "PG.Quantity", "PG.MS2Quantity")
        },
        annotation="(PG|PEP|EG) .*",
        scale="intensities",
        zero_is_missing=True,
    ),
    Producer(
        "featureCounts",
        marks=("Geneid", "Chr", "Start", "End", "Strand", "Length"),
        ids=("Geneid",),
        scale="counts",
    ),
    # https://mothur.org/wiki/shared_file
    Producer(
        "mothur",
        marks=("label", "Group", "num(Otus|ASVs|Phylos)"),
        features_in="columns",
        ids=("Group",),
        layer_column="label",
        annotation="label|num(Otus|ASVs|Phylos)",
        scale="counts",
    ),
    # https://biom-format.org/documentation/biom_conversion.html
    Producer(
        "QIIME 2",
        marks=("(#|X )OTU ?ID",),
        ids=("(#|X )OTU ?ID",),
        annotation="taxonomy|Taxon|Consensus ?Lineage|Confidence",
        scale="counts",
    ),
    Producer(  # The table behind a bar plot: taxa, and then the samples' metadata.
        "QIIME 2",
        marks=("index", "([dk]|D_0)__.*"),
        features_in="columns",
        ids=("index",),
        annotation="(?!([dk]|D_0)__|Unassigned).*",
        scale="counts",
    ),
    # https://github.com/biobakery/humann#output-files
    Producer(
        "HUMAnN",
        marks=("(# ?|X  )(Gene Family|Pathway).*",),
        ids=("(# ?|X  )(Gene Family|Pathway).*",),
        layers={"Abundance": "(.+)_(?:Abundance|Coverage)(?:.(?:RPKs|CPM|RELAB))*"},
        # A row with a bar is one species' share of the row above it.
        not_features=r"(READS_)?UN(MAPPED|INTEGRATED|GROUPED).*|.*\|(g__.*|unclassified)",
    ),
    # https://docs.cbioportal.org/file-formats
    Producer(
        "cBioPortal",
        marks=("Hugo_Symbol|Composite Element REF|ENTITY_STABLE_ID",),
        ids=("ENTITY_STABLE_ID", "Composite Element REF", "Hugo_Symbol"),
        second_id="Entrez_Gene_Id",
        annotation="Entrez_Gene_Id|Cytoband|NAME|DESCRIPTION|URL|TRANSCRIPT_ID",
    ),
    # https://docs.gdc.cancer.gov/Data/Bioinformatics_Pipelines/Expression_mRNA_Pipeline
    Producer(  # STAR's counts of several samples, joined side by side.
        "GDC",
        marks=("gene_id", "gene_name", "gene_type"),
        ids=("gene_id",),
        layers={
            "unstranded": "(?!tpm|fpkm)(.+)(?<!tpm)(?<!fpkm)(?<!fpkm_uq)[ _]unstranded",
            "tpm_unstranded": "(.+)[ _]tpm_unstranded",
        },
        scale="counts",
    ),
)


def title_pattern(pattern: str) -> re.Pattern[str]:
    """A profile's pattern, which also matches the title as R would have renamed it."""
    return re.compile(pattern.replace("[ _]", r"[\s._]").replace(" ", "[ .]"), re.IGNORECASE)


def find_title(pattern: str, header: Sequence[str]) -> int | None:
    """The first column whose title matches."""
    matches = map(title_pattern(pattern).fullmatch, header)
    return next((column for column, match in enumerate(matches) if match), None)


def producer_of(header: Sequence[str]) -> Producer | None:
    """The tool that writes such a header, if it is a known one."""
    titles = header[:_TITLES_TO_KNOW_BY]
    known = (p for p in PRODUCERS if all(find_title(mark, titles) is not None for mark in p.marks))
    return next(known, None)
