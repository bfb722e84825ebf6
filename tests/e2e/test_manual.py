"""The manual: its tutorials, followed as written, and its links."""

import json
import os
import re
import subprocess
import sys

import onnx
import pytest
from product import PATIENCE, ROOT, TTQ

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "examples/models/README.md", *sorted(DOCS.rglob("*.md"))]


def follow(page, folder):
    """Saves each YAML block under the name in its first line, runs the others, and returns what they printed."""
    printed = ""
    for language, text in re.findall(r"^```(\w*)\n(.*?)^```", (DOCS / "tutorials" / page).read_text(), re.M | re.S):
        if language == "yaml":
            (folder / text.split()[1]).write_text(text)
            continue
        command = {"sh": ["bash", "-euc", text], "python": [sys.executable, "-c", text]}[language]
        env = os.environ | {"PATH": f"{TTQ.parent}:{os.environ['PATH']}"}
        done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=PATIENCE)
        assert done.returncode == 0, done.stderr
        assert "ttq: warning" not in done.stderr
        printed += done.stdout
    return printed


def test_a_first_sweep(tmp_path):
    printed = follow("first-sweep.md", tmp_path)
    assert re.search(r"error % +float % +zeros % +front +bytes", printed)
    results = json.loads((tmp_path / "results/results.json").read_text())
    assert [round(row["sparsity"], 2) for row in results] == [0, 0.4, 0.9]
    assert max(row["error"] for row in results) < 25
    assert (tmp_path / "results/report.html").exists()
    onnx.checker.check_model(tmp_path / "model.onnx")


def test_your_own_network_and_data(tmp_path):
    assert "boot" in follow("your-own.md", tmp_path).splitlines()[-1].removeprefix("photos/boot")
    results = json.loads((tmp_path / "mine/results.json").read_text())
    assert [row["validation_error"] < 10 for row in results] == [True] * 3


def prose(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(), flags=re.M | re.S)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each link within the project."""
    found = re.findall(r"\]\((?!https://)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / path).resolve() if path else page, anchor) for path, anchor in found]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_files_and_headings(page):
    broken = [
        f"{file}#{anchor}"
        for file, anchor in links(page)
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_lists_every_page_and_a_page_shows_every_image():
    assert set(DOCS.rglob("*.md")) <= {file for file, _ in links(ROOT / "README.md")}
    assert set(DOCS.glob("images/*")) <= {file for page in PAGES for file, _ in links(page)}


def test_the_sources_name_only_pages_that_exist():
    made_here = [f"--exclude-dir={name}" for name in (".?*", "build", "dist", "downloads", "out", "released")]
    search = ["grep", "-rhoIE", *made_here, r"\bdocs/[a-z/-]+\.md", "."]
    named = set(subprocess.check_output(search, cwd=ROOT, text=True).split())
    assert [page for page in sorted(named) if not (ROOT / page).exists()] == []


def test_the_page_on_extending_shows_the_sources_as_they_are():
    page = (ROOT / "docs/tasks/extending.md").read_text()
    shown = re.findall(r"\]\(\.\./\.\./([^)]+)\):\n\n```\w+\n(.*?)```", page, re.DOTALL)
    assert len(shown) >= 6
    for path, code in shown:
        assert code in (ROOT / path).read_text(), path
