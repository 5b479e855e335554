"""A second page holds the report in a frame, uses it as a reader would, and prints what it saw."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from pages import AWKWARD_IDS, awkward_run

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
    --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"""
READER = """<meta charset="utf-8"><pre></pre><iframe src="report.html" width="1100"></iframe>
<script>onload = () => {
  const page = frames[0].document, all = (selector) => [...page.querySelectorAll(selector)];
  const column = (n) => all(`.listing td:nth-child(${n})`).map((cell) => cell.textContent);
  const search = (text) => {
    all("input")[0].value = text;
    all("input")[0].dispatchEvent(new Event("input"));
    return column(1);
  };
  const click = (text) => all("button").find((button) => button.textContent === text).click();
  document.querySelector("pre").textContent = JSON.stringify(%s);
};</script>"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="needs chromium on PATH")


def browse(run, folder, expression):
    shutil.copy(run.folder / "report.html", folder)
    (folder / "reader.html").write_text(READER % expression, "utf-8")
    command = [CHROMIUM, *FLAGS.split(), f"--user-data-dir={folder / 'profile'}"]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + [(folder / "reader.html").as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=300, check=True)
    return json.loads(html.unescape(re.search("<pre>(.*?)</pre>", dom.stdout, re.S)[1]))


def test_searching_sorting_and_drawing(default_run, tmp_path):
    egenes = default_run.genes.query("qval_weighted <= 0.05").sort_values("pval_weighted")
    first, more, by_variant, absent, slopes, widths = browse(
        default_run,
        tmp_path,
        f"""[column(1), (click("Show more"), column(1)),
        search("{egenes.variant_id.iloc[-1].upper()}"), search("no such gene"),
        (search(""), click("slope"), column(12)),
        all("svg").map((chart) => chart.getBoundingClientRect().width)]""",
    )
    assert first == list(egenes.index[:25]) and more == list(egenes.index[:225])
    assert egenes.index[-1] in by_variant and len(by_variant) < 5 and absent == []
    assert list(map(float, slopes)) == pytest.approx(sorted(egenes.slope)[:25], rel=5e-3)
    assert len(widths) == 11 and min(widths) > 400


def test_markup_in_ids_does_not_run(cohort, tmp_path):
    shown, found, title, injected = browse(
        awkward_run(cohort, tmp_path),
        tmp_path,
        """[column(1), search("<IMG"), page.title, all("img, u, td b, td i").length]""",
    )
    assert set(AWKWARD_IDS) <= set(shown) and found == [AWKWARD_IDS[1]]
    assert (title, injected) == ("plainqtl report", 0)
