"""Every example in the README and the docs runs, page by page, in a folder of its own."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_blocks_are_labelled(page):
    for link, anchor in re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")
    ):
        target = page.parent / link if link else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}
    assert {kind for kind, _ in blocks(page)} <= {"bash", "python", "toml", "csv", "text"}


@pytest.mark.examples
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, request):
    """A page's Python blocks are one program, which runs after its other blocks."""
    found, env = blocks(page), dict(os.environ, MPLBACKEND="agg")
    env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
    code = "".join(text for kind, text in found if kind in ("bash", "python"))
    if "JAXPLAN_DATA" in code:
        env["JAXPLAN_DATA"] = str(request.getfixturevalue("real_data"))

    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"

    if "my-study" in code and "jaxplan init my-study" not in code:
        run("jaxplan", "init", "my-study")
    for kind, text in found:
        if kind == "toml":
            tomllib.loads(text)
        if name := re.match(r"# ([\w./-]+\.(?:toml|csv))\n", text):
            (tmp_path / name[1]).write_text(text[name.end() :], encoding="utf-8")
        if kind == "bash":
            run("bash", "-euo", "pipefail", "-c", text)
    run(sys.executable, "-c", "".join(text for kind, text in found if kind == "python"))
