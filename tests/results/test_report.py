import base64
import json
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import cpstats as cps

HOSTILE = "<i>&</i><script>"
DATA = cps.simulate.mean_change(80, [30], p=2, jump=5).set_axis([HOSTILE, "流量"], axis=1)
RESULTS = {
    "regression": lambda: cps.detect(f"`{HOSTILE}` ~ .", DATA),
    "covariance, no change": lambda: cps.detect(". ~ 1", DATA, model="covariance", n_changes=0),
    "custom": lambda: cps.CustomChange(
        DATA[HOSTILE], fit=np.median, loss=lambda centre, rows: abs(rows - centre)
    ).fit(),
    "batch": lambda: cps.detect_by("流量 ~ 1", pd.concat([DATA.assign(g=HOSTILE), DATA.assign(g="b")]), "g"),
}


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("name", RESULTS)
def test_a_report_stands_alone_and_keeps_names_as_text(name, tmp_path):
    figures = plt.get_fignums()
    (result := RESULTS[name]()).save_report(path := tmp_path / "report.html")
    page = Page(path)
    assert not page.tags & {"i", "script", "link"}
    assert page.sources and all(source.startswith("data:image/svg+xml;base64,") for source in page.sources)
    pictures = [ElementTree.fromstring(base64.b64decode(source.split(",")[1])) for source in page.sources]
    assert HOSTILE[:9] in "".join(text for picture in pictures for text in picture.itertext())
    assert all(citation in page.text for citation in result.references())
    assert plt.get_fignums() == figures


@pytest.mark.browser
def test_a_browser_shows_every_picture(tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if browser is None:
        pytest.skip("needs Chromium")
    cps.detect(f"`{HOSTILE}` ~ 1", DATA).save_report(tmp_path / "report.html")
    # The report forbids scripts, so a second page looks into it.
    (probe := tmp_path / "probe.html").write_text(
        """<iframe src="report.html" width="400" onload="const page = this.contentDocument;
        document.body.textContent = JSON.stringify({
            widths: [...page.images].map(image => image.naturalWidth),
            title: page.querySelector('h1').innerText,
            overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth})"></iframe>"""
    )
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *(
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND",
        ),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"),
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    done = subprocess.run([browser, *flags, "--dump-dom", probe.as_uri()], capture_output=True, timeout=120)
    seen = json.loads(re.search(r"<body>(.*)</body>", done.stdout.decode(), re.DOTALL)[1])
    assert len(seen["widths"]) >= 3 and 400 < seen["widths"][0] < 450  # The drawing for a phone.
    assert min(seen["widths"]) > 400
    assert "&lt;i&gt;" in seen["title"] and seen["overflow"] == 0
