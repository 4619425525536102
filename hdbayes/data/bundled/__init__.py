"""The study that ships with the package. LICENSE.txt in this folder holds its credit and terms."""

from pathlib import Path

from hdbayes.data.studies.reading import read_study
from hdbayes.data.studies.study import Study

SRBCT_PATH = Path(__file__).with_name("srbct.csv.gz")


def load_srbct() -> Study:
    """Load Khan et al.'s (2001) childhood tumours: 83 samples, 2308 genes, four classes.

    The 10th and the 73rd sample differ only by a constant, as in the published data.

    >>> load_srbct()
    srbct.csv.gz: 83 samples x 2,308 features; classes BL (11), EWS (29), NB (18), RMS (25).
    """
    return read_study(SRBCT_PATH, "label")
