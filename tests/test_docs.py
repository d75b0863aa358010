"""Every example in the docs that shows its output, and every block of Python, is run on the public data."""

import doctest
import os
import re
import shlex

import pytest
from helpers import DATA, ROOT, real_file, run

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {page: re.findall(r"```(\w*)\n(.*?)```", page.read_text(), re.DOTALL) for page in PAGES}
EXAMPLES = {
    page.name: own
    for page, blocks in BLOCKS.items()
    if (own := [text for language, text in blocks if language == "python" or text.startswith("$ ")])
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
                assert {line for line in shown.splitlines() if line != "..."} <= set(done.stdout.splitlines()), (
                    done.stdout
                )
        elif ">>>" in text:
            assert doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, page, None, 0)).failed == 0
        else:
            exec(text, {})
