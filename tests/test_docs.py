"""Every example in the docs that shows its output, and every block of Python, is run on the public data."""

import doctest
import os
import re
import shlex

import pytest
from helpers import DATA, ROOT, real_file, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCE = re.compile(r"```(\w*)\n(.*?)```", re.DOTALL)
EXAMPLES = {
    page.name: own
    for page in PAGES
    if (own := [text for kind, text in FENCE.findall(page.read_text()) if kind == "python" or text.startswith("$ ")])
}


@pytest.mark.parametrize("page", EXAMPLES)
def test_the_examples_give_what_they_show(tmp_path, monkeypatch, page):
    real_file("bank-full.csv")
    for path in DATA.iterdir():
        os.symlink(path, tmp_path / path.name)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    for text in EXAMPLES[page]:
        if text.startswith("$ "):
            for example in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = example.replace("\\\n", "").partition("\n")
                done = run(*shlex.split(command)[1:])
                assert done.returncode == 0, done.stderr
                # Each search uses up the lines before its match, so the order counts.
                printed = iter(done.stdout.splitlines())
                assert all(line in printed for line in shown.splitlines() if line not in ("", "...")), done.stdout
        elif ">>>" in text:
            assert doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, page, None, 0)).failed == 0
        else:
            exec(text, {})


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCE.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_a_file_and_a_heading():
    broken = []
    for page in PAGES:
        for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", FENCE.sub("", page.read_text())):
            target = page.parent / name if name else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {name}#{anchor}")
    assert not broken


def test_the_architecture_names_files_that_exist():
    files = [path.as_posix() for folder in ("mpimine", "tests") for path in (ROOT / folder).rglob("*.*")]
    named = re.findall(r"`([\w/]+\.(?:py|pyx|pxi|c|h))`", (ROOT / "docs" / "architecture.md").read_text())
    assert named
    assert not [name for name in named if not any(file.endswith("/" + name) for file in files)]
