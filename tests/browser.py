import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

needs_chromium = pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")


def ask_pages(folder, pages, question, width=1100):
    """Open each file of a folder in Chromium, and return what a function of its document gives."""
    frames = "".join(f'<iframe src="{page}" width="{width}"></iframe>' for page in pages)
    probe = folder / "probe.html"
    probe.write_text(
        f'<meta charset="utf-8"><body>{frames}<script>onload = () => {{'
        "const pages = [...document.querySelectorAll('iframe')].map(f => f.contentDocument);"
        f"document.body.textContent = JSON.stringify(pages.map({question}));}}</script>",
        encoding="utf-8",
    )
    dom = _chromium(folder, probe, "--allow-file-access-from-files", "--dump-dom")
    return json.loads(unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def print_page(page):
    """Print a page to a PDF beside it."""
    pdf = page.with_suffix(".pdf")
    _chromium(page.parent, page, f"--print-to-pdf={pdf}", "--no-pdf-header-footer")
    return pdf


def _chromium(folder, page, *task):
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    flags = ["--headless", "--no-first-run", *(f"--disable-{feature}" for feature in quiet)]
    flags += [f"--user-data-dir={folder / 'profile'}", *task]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *flags, page.as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120).stdout
