import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.examples
def test_the_wheel_holds_all_files_and_runs_the_demo_in_a_new_environment(tmp_path):
    def run(*command):
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
    (wheel,), (sdist,) = (tmp_path.glob(f"dist/*{suffix}") for suffix in (".whl", ".tar.gz"))
    files = (path for path in ROOT.glob("jaxplan/**/*.*") if "__pycache__" not in path.parts)
    names = {path.relative_to(ROOT).as_posix() for path in files}
    with zipfile.ZipFile(wheel) as built, tarfile.open(sdist) as source:
        assert {"jaxplan/py.typed", "jaxplan/example/fit.json"} <= names <= set(built.namelist())
        assert names <= {name.partition("/")[2] for name in source.getnames()}
    run(sys.executable, "-m", "venv", "new")
    run("new/bin/pip", "install", "--quiet", "--no-compile", wheel)
    run("new/bin/jaxplan", "demo")
    assert "ventilators" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
