"""Writing a report harms neither the earlier report nor the caller's plots."""

import errno
import os
import subprocess
import sys

import pytest

from fdid import FDIDError
from fdid.studies.report import write_page

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files")


@pytest.mark.parametrize(
    ("failure", "raised"),
    [(OSError(errno.ENOSPC, "No space"), FDIDError), (KeyboardInterrupt(), KeyboardInterrupt)],
)
@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_write_keeps_the_earlier_report(step, failure, raised, tmp_path, monkeypatch):
    def fail(*_):
        raise failure

    path = write_page(tmp_path / "r.html", "earlier")
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(raised):
        write_page(path, "later")
    assert path.read_text() == "earlier"
    assert list(tmp_path.iterdir()) == [path]


@posix
def test_a_link_and_the_permissions_stay(tmp_path):
    (real := write_page(tmp_path / "r.html", "earlier")).chmod(0o640)
    (link := tmp_path / "latest.html").symlink_to(real)
    assert write_page(link, "µg") == link
    assert link.is_symlink()
    assert real.read_text("utf-8") == "µg"
    assert real.stat().st_mode & 0o777 == 0o640


@posix
def test_a_pipe_is_written_to(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_page(pipe, "page")
        assert reader.read() == "page"


@pytest.mark.parametrize("name", [".", "absent/r.html"])
def test_a_path_that_cannot_be_written_is_named(name, tmp_path):
    with pytest.raises(FDIDError, match="Cannot write to"):
        write_page(tmp_path / name, "page")


def test_what_a_backend_sets_as_it_loads_outlasts_the_first_figure(tmp_path):
    (tmp_path / "notebook_backend.py").write_text(
        "from matplotlib import rcParams\n"
        "from matplotlib.backends.backend_agg import FigureCanvas\n"
        "rcParams.update({'interactive': True, 'font.size': 13})\n"
    )
    code = (
        "import matplotlib.pyplot as plt\n"
        "from fdid.studies.report import _figure\n"
        "_figure(plt.gca, 'caption')\n"
        "print(plt.isinteractive(), plt.rcParams['font.size'], plt.get_fignums())\n"
    )
    env = os.environ | {"MPLBACKEND": "module://notebook_backend"}
    said = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=env, text=True)
    assert said.strip() == "True 13.0 []"
