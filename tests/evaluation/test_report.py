import re
import shutil
import subprocess
from collections import Counter
from html import unescape

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from hdbayes import GaussianClassifier, PanelSurvival, cross_validate, read_study
from hdbayes.cli.app import main
from hdbayes.evaluation import write_report
from tests.browser import ask_pages, needs_chromium, print_page

N_FIGURES = 11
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


def long_name(stem, number):
    return f"{stem} of a kind that takes many words to tell from the rest"[:55] + f" {number:04}"


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Pages of ten classes, and of survival in days, with names of 60 characters."""
    folder, rng = tmp_path_factory.mktemp("crowded"), np.random.default_rng(0)
    y = np.arange(120) % 10
    values = rng.normal(size=(120, 40)) + 3 * (y[:, None] == np.arange(40) % 10)
    X = pd.DataFrame(values, columns=[long_name("TRANSCRIPT", j) for j in range(40)])
    X.index = [long_name("Biopsy", 7919 * i % 10_000) for i in range(120)]
    X.assign(label=[long_name("Carcinoma", c) for c in y]).to_csv(folder / "classes.csv")
    days = np.ceil(4000 * rng.exponential(size=120) / np.exp(values[:, 0]))
    X.assign(days=days, status=rng.choice([0, 1, 1, 1, 2], 120)).to_csv(folder / "times.csv")
    for name, model, flags in [
        ("classes", GaussianClassifier(12), {"label": "label"}),
        ("times", PanelSurvival(4), {"time": "days", "event": "status", "event_value": 1}),
    ]:
        study = read_study(folder / f"{name}.csv", **flags)
        result = cross_validate(model, study, study.y, folds=3, groups=False)
        write_report(folder / f"{name}.html", result, study)
    return folder


# Each figure is laid out again as inline SVG, where the browser can measure its text.
LAYOUT = """page => {
    const width = page.documentElement.clientWidth, sizes = [], cut = [], words = [];
    for (const each of page.querySelectorAll('body *')) {
        sizes.push(parseFloat(page.defaultView.getComputedStyle(each).fontSize));
        const hidden = each.matches('.scroll') && each.scrollWidth > each.clientWidth + 1;
        if (hidden || each.getBoundingClientRect().right > width) cut.push(each.textContent);
    }
    const drawn = [...page.images].every(image => image.naturalWidth > 0);
    for (const image of [...page.images]) {
        const holder = page.body.appendChild(page.createElement('div'));
        holder.innerHTML = atob(image.src.split(',')[1]);
        const svg = holder.querySelector('svg'), frame = svg.getBoundingClientRect();
        for (const text of svg.querySelectorAll('text')) {
            const box = text.getBoundingClientRect();
            const scale = image.width / svg.viewBox.baseVal.width;
            const font = text.getAttribute('style').match(/([\\d.]+)px/);
            sizes.push(parseFloat(font[1]) * scale);
            words.push(text.textContent);
            if (box.left < frame.left - 1 || box.right > frame.right + 1
                || box.top < frame.top - 1 || box.bottom > frame.bottom + 1)
                cut.push(text.textContent);
        }
    }
    return {drawn, cut, smallest: Math.min(...sizes), words: words.join(' '),
            scripts: page.scripts.length};
}"""


@needs_chromium
@pytest.mark.parametrize("width", [360, 1280])
def test_in_a_browser_nothing_is_cut_off_or_too_small(page, crowded, width):
    shutil.copy(page, crowded)
    found = ask_pages(crowded, ["classes.html", "times.html", page.name], LAYOUT, width)
    for each in found:
        assert (each["drawn"], each["cut"], each["scripts"]) == (True, [], 0)
        assert each["smallest"] >= 9
    assert all(f"{number:04}" in found[0]["words"] for number in range(10))
    assert "number at risk" in found[1]["words"]
    assert "time, in days" in found[1]["words"]


@needs_chromium
@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_print_keeps_every_cell(crowded):
    command = ["pdftotext", "-raw", print_page(crowded / "classes.html"), "-"]
    printed = subprocess.run(command, capture_output=True, encoding="utf-8").stdout.split()
    cells = re.findall(r'<td class="number[^>]*>([^<]+)<', (crowded / "classes.html").read_text())
    assert len(cells) > 500
    assert not Counter(cells) - Counter(printed)


def tables_in(html):
    """The first table under each heading, as text."""
    found = {}
    for heading, body in re.findall(r"<h[23]>(.*?)</h[23]>(.*?)(?=<h[23]>|$)", html, re.DOTALL):
        rows = re.findall(r"<tr.*?</tr>", body.partition("</table>")[0], re.DOTALL)
        if cells := [re.findall(r"<t[hd][^>]*>(.*?)</t", row) for row in rows]:
            found[heading] = pd.DataFrame(cells[1:], columns=cells[0]).set_index(cells[0][0])
    return found


@pytest.mark.parametrize(
    "flags",
    [
        ["--sensitivity", "0.9"],
        ["--no-call-below", "0.7"],
        ["--specificity", "0.8", "--priors", "a=1,b=3"],
    ],
)
def test_every_count_and_rate_follows_from_the_predictions(tmp_path, flags):
    rng = np.random.default_rng(0)
    is_a = np.arange(70) % 5 < 3
    X = pd.DataFrame(rng.normal(size=(70, 20)) + np.outer(is_a, np.arange(20) < 3)).add_prefix("g")
    X.assign(label=np.where(is_a, "a", "b")).to_csv(file := tmp_path / "study.csv", index=False)
    options = ["--label", "label", "--k", "3", "--folds", "3", "--repeats", "3", "--positive", "a"]
    assert main(["cv", str(file), *options, *flags, "--out", str(tmp_path / "out")]) == 0
    html, rows = (
        (tmp_path / "out/report.html").read_text(),
        pd.read_csv(tmp_path / "out/predictions.csv"),
    )
    page, made = tables_in(html), rows[rows["call"] != "no call"]
    assert str(tmp_path) not in html
    assert ("aims at a s" in html) == (flags[0] != "--no-call-below")

    counts = pd.crosstab(rows["class"], rows["call"])
    assert page["Confusion matrix"].astype(int).to_numpy().tolist() == counts.to_numpy().tolist()
    found, cleared = ((made["call"] == c)[made["class"] == c].mean() for c in "ab")
    shares = (rows["call"] == "a").groupby(rows["class"]).mean()
    weighted = shares * ([1, 3] if "--priors" in flags else counts.sum(axis=1))
    rates = {
        "error": np.mean(made["call"] != made["class"]),
        "expected error": np.mean(np.where(made["call"] == "a", made["b"], made["a"])),
        "sensitivity for a": found,
        "specificity for a": cleared,
        "balanced accuracy": (found + cleared) / 2,
        "positive predictive value for a": weighted["a"] / weighted.sum(),
        "log loss": -np.log(np.where(rows["class"] == "a", rows["a"], rows["b"])).mean(),
        "AUC": np.mean([roc_auc_score(is_a, each["a"]) for _, each in rows.groupby("repeat")]),
    }
    ours = page["Beside other predictors"].loc["this model"]
    for name, rate in rates.items():
        assert page["Every score, with its 95% interval"].loc[name, "value"] == f"{rate:.3f}"
        assert ours.get(name, f"{rate:.3f}") == f"{rate:.3f}"
    tiles = dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", html))
    assert tiles["wrong calls"] == f"{rates['error']:.0%}"
    assert tiles.get("no call", "0%") == f"{1 - len(made) / len(rows):.0%}"
    assert page["Calls by class"].loc["a", "sensitivity"].startswith(tiles["sensitivity for a"])
    assert (tiles["sensitivity for a"], tiles["specificity"]) == (f"{found:.0%}", f"{cleared:.0%}")

    bins = (rows["class"] == "a").groupby((5 * rows["a"]).astype(int))
    calibration = page["Calibration"].loc["this model"]
    assert calibration["count"].astype(int).tolist() == bins.size().tolist()
    assert calibration["observed"].tolist() == [f"{share:.3f}" for share in bins.mean()]
    right = (rows["call"] == rows["class"]).groupby(rows["sample"].astype(str)).sum()
    doubtful = page["Doubtful samples"]["right calls of 3"].astype(int)
    assert doubtful.tolist() == right[doubtful.index].tolist() == sorted(right)[:15]


def test_without_signal_the_page_leads_with_that_and_shows_no_panel(tmp_path):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 100))).add_prefix("gene")
    X.assign(label=np.arange(40) % 2).to_csv(tmp_path / "noise.csv", index=False)
    study = read_study(tmp_path / "noise.csv", "label")
    result = cross_validate(GaussianClassifier(3), study, study.y)
    write_report(tmp_path / "report.html", result, study)
    text = re.sub(r'src="[^"]*"', "", (tmp_path / "report.html").read_text())
    assert text.index("no signal") < text.index("<h2>")
    assert not re.search(r"gene\d", text + result.summary())
