"""What known tools write. Each profile is data; the general reader does the rest."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

_TITLES_TO_SEARCH = 60


@dataclass(frozen=True)
class Producer:
    """A tool's table. Patterns ignore case, and a space in one also matches a dot.

    Attributes
    ----------
    marks : patterns, each of which some title matches; together they identify the table.
    ids : the titles that may name a row, best first. ``A+B`` joins two columns.
    second_id : stands in for a name that is blank, and tells repeated ones apart.
    layers : for each quantity, best first, the titles of its columns, with the sample in a group.
    layer_column : says which layer a row belongs to, where they are stacked.
    annotation : titles of columns that are not measurements.
    not_features : names of rows that are not features, in the id or in the first column.
    counts : whether whole numbers are raw counts.
    zero_is_missing : whether 0 stands for a value that was not measured.
    """

    name: str
    marks: tuple[str, ...]
    features_in: str = "rows"
    ids: tuple[str, ...] = ()
    second_id: str | None = None
    layers: Mapping[str, str] = field(default_factory=dict)
    layer_column: str | None = None
    annotation: str | None = None
    not_features: str | None = None
    counts: bool = False
    zero_is_missing: bool = False


PRODUCERS = (
    # https://cox-labs.github.io/coxdocs/output_tables.html
    Producer(
        "MaxQuant",
        marks=("(Majority )?protein IDs|Leading razor protein|Positions within proteins",),
        ids=("Protein IDs", "Majority protein IDs", "Sequence", "Protein+Position"),
        layers={
            "LFQ intensity": "LFQ intensity (.+)",
            "Reporter intensity corrected": r"Reporter intensity corrected (\d+ .+|\d+$)",
            "Ratio H/L normalized": "Ratio H.L normalized (.+)",
            "Intensity": r"Intensity (?!.*___\d$|[LMH]$)(.+)",
            "iBAQ": "iBAQ (?!peptides$)(.+)",
        },
        annotation=r".* (IDs|positions)|Peptide counts.*|Number of proteins|(Razor.*|Unique )?"
        r"peptides|.*coverage.*|Mol\W+weight.*|Sequence lengths?|Q.value|Score|Intensity|iBAQ"
        r"|MS.MS count",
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
            "Spectral Count": "(?!Combined )(.+)(?<!Unique)(?<! Total) Spectral Count",
        },
        annotation="Combined .*|.* Probability|Protein Length|Coverage",
        not_features="(contam|rev)_.*",
        zero_is_missing=True,
    ),
    Producer(
        "FragPipe's TMT-Integrator",
        marks=("Index", "ReferenceIntensity"),
        ids=("Index",),
        annotation="NumberPSM|MaxPepProb|ReferenceIntensity",
        not_features="(contam|rev)_.*",
    ),
    # https://github.com/vdemichev/DiaNN#output
    Producer(
        "DIA-NN",
        marks=("Protein Group|N Sequences", "Genes"),
        ids=("Precursor Id", "Protein Group", "Genes"),
        annotation="N (Proteotypic )?Sequences|Proteotypic|Precursor Charge|Protein (Ids|Names)"
        "|Genes|First Protein Description",
        not_features="(cRAP-|Cont_|contam_).*",
        zero_is_missing=True,
    ),
    Producer(
        "featureCounts",
        marks=("Geneid", "Chr", "Start", "End", "Strand", "Length"),
        ids=("Geneid",),
        counts=True,
    ),
    # https://mothur.org/wiki/shared_file
    Producer(
        "mothur",
        marks=("label", "Group", "num(Otus|ASVs|Phylos)"),
        features_in="columns",
        ids=("Group",),
        layer_column="label",
        annotation="label|num(Otus|ASVs|Phylos)",
        counts=True,
    ),
    # https://biom-format.org/documentation/biom_conversion.html
    Producer(
        "QIIME 2",
        marks=("(#|X )OTU ?ID",),
        ids=("(#|X )OTU ?ID",),
        annotation="taxonomy|Taxon|Consensus ?Lineage|Confidence",
        counts=True,
    ),
    Producer(  # The table behind a bar plot: taxa, and then the samples' metadata.
        "QIIME 2",
        marks=("index", "([dk]|D_0)__.*"),
        features_in="columns",
        ids=("index",),
        annotation="(?!([dk]|D_0)__|Unassigned).*",
        counts=True,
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
    ),
)

#: The GDC's clinical table, which repeats a case for each of its treatments.
REPEATING_SHEET = ("(cases )?case_id", "case_submitter_id|cases submitter_id")


def title_pattern(pattern: str) -> re.Pattern[str]:
    """A profile's pattern, which also matches the title as R would have renamed it."""
    return re.compile(pattern.replace("[ _]", r"[\s._]").replace(" ", "[ .]"), re.IGNORECASE)


def find_title(pattern: str, header: Sequence[str]) -> int | None:
    """The first of the leading columns whose title matches."""
    matches = map(title_pattern(pattern).fullmatch, header[:_TITLES_TO_SEARCH])
    return next((column for column, match in enumerate(matches) if match), None)


def has_titles(patterns: Sequence[str], header: Sequence[str]) -> bool:
    """Whether each pattern matches some title."""
    return all(find_title(pattern, header) is not None for pattern in patterns)


def producer_of(header: Sequence[str]) -> Producer | None:
    """The tool that writes such a header, if it is a known one."""
    return next((each for each in PRODUCERS if has_titles(each.marks, header)), None)
