import re
from html import unescape

import numpy as np
import pandas as pd
import pytest

from hdbayes import GaussianClassifier, cross_validate, read_study
from hdbayes.evaluation import write_report
from tests.browser import ask_pages, needs_chromium

N_FIGURES = 9
MARKUP = "<script>document.title='ran'</script>"
GENE = r"<img src=x onerror=alert(1)> $\frac{$"


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    y = np.arange(40) % 2
    values = np.random.default_rng(0).normal(size=(40, 120))
    values[:, 0] += 3 * y
    table = pd.DataFrame(values, columns=[GENE, *(f"g{j}" for j in range(119))])
    table.insert(0, "label", np.array([MARKUP, "腫瘍"])[y])
    table.set_axis([f"<b>{i}" for i in range(40)]).to_csv(folder / "study.csv")
    study = read_study(folder / "study.csv", "label")
    model = GaussianClassifier(calibrate=False)
    result = cross_validate(model, study.X, study.y, k=[2, 5])
    write_report(folder / "report.html", result, study, command="hdbayes cv <x>", warnings=["<i>"])
    return folder / "report.html"


def test_the_page_is_whole_and_names_stay_text(page):
    html = page.read_text(encoding="utf-8")
    assert not re.search(r"<(script|b|i|x|link)>|src=(?!\"data:)\w+>|href=", html)
    text = unescape(html)
    for part in (MARKUP, GENE, "Confusion matrix", "Doubtful", "Li L (2010)", "Seed 0", "cv <x>"):
        assert part in text
    assert html.count('<img src="data:image/svg+xml') == N_FIGURES


@needs_chromium
@pytest.mark.parametrize("width", [380, 1100])
def test_in_a_browser(page, width):
    question = """page => ({
        title: page.title,
        drawn: [...page.images].map(image => image.naturalWidth > 0),
        scripts: page.scripts.length,
        cells: page.querySelectorAll('#confusion td').length,
        overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})"""
    assert ask_pages(page.parent, [page.name], question, width) == [
        {
            "title": "study.csv: hdbayes report",
            "drawn": [True] * N_FIGURES,
            "scripts": 0,
            "cells": 4,
            "overflow": 0,
        }
    ]
