"""Users' files as a `Study`; windows of sequences; the bundled study."""

from hdbayes.data.bundled import load_srbct
from hdbayes.data.inputs.joining import join_studies
from hdbayes.data.studies.reading import read_study
from hdbayes.data.studies.sequences import Record, read_sequences, window_names, windows
from hdbayes.data.studies.study import Study

__all__ = [
    "Record",
    "Study",
    "join_studies",
    "load_srbct",
    "read_sequences",
    "read_study",
    "window_names",
    "windows",
]
