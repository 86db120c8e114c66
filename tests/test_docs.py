"""Runs the manual: each page's Python, its `pwageom` commands, and the files that it shows."""

import re
import runpy
import shlex
import sys
import types
from pathlib import Path

import pytest
from matplotlib import pyplot

import certificates
import pwageom
import solvers
from solvers.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
GALLERY = ROOT / "docs" / "gallery"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)
RUNNABLE = re.compile(r"^(```python|pwageom )", re.MULTILINE)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if RUNNABLE.search(p.read_text())], ids=lambda p: p.name
)
def test_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    module = types.ModuleType(f"page_{page.stem}")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for language, text in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(text, str(page), "exec"), module.__dict__)
        elif name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            Path(name[1]).write_text(text)
        elif language == "sh":
            for command in re.findall(r"^pwageom (.*)", text, re.MULTILINE):
                assert main(shlex.split(command, comments=True)) == 0


@pytest.mark.parametrize("script", sorted(GALLERY.glob("*.py")), ids=lambda p: p.name)
def test_a_gallery_script_draws_its_picture(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(script))
    pyplot.close("all")
    picture = script.with_suffix(".png")
    assert (tmp_path / picture.name).read_bytes().startswith(b"\x89PNG")
    assert picture.exists()
    assert f"gallery/{picture.name}" in GALLERY.with_suffix(".md").read_text()


@pytest.mark.parametrize("package", [pwageom, certificates, solvers])
def test_public_names_have_docstrings(package):
    assert [name for name in package.__all__ if not getattr(package, name).__doc__] == []
