"""Output to a pipe in a Windows code page loses neither signs nor names."""

import io
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress

import pytest

from scenlab import models, studies
from scenlab.app.cli import main, scenlab
from support import ROOT


@pytest.fixture
def foreign(tmp_path):
    """The bakery, with variables that cp1252 cannot write."""
    for path in (ROOT / "examples" / "bakery").iterdir():
        text = path.read_text(encoding="utf-8").replace("WANT_B", "ξ₁").replace("WANT_C", "需求")
        (tmp_path / path.name).write_text(text, encoding="utf-8")
    return tmp_path


@pytest.fixture
def piped(monkeypatch):
    """The bytes that an action writes to standard output and error, as PYTHONIOENCODING sets them."""

    def written(action, encoding="cp1252"):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch, suppress(SystemExit):
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            action()
        return [stream.buffer.getvalue() for stream in streams]

    return written


def command(*words):
    return lambda: main(list(map(str, words)))


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_no_command_crashes_or_prints_a_question_mark(piped, foreign, encoding):
    runs = [
        ["--help"],
        *([name, "--help"] for name in scenlab.commands),
        ["models"],
        ["solve", foreign, "-n", 10],
        ["estimate", foreign, "-n", 100],
        ["anova", foreign],
        ["anova", foreign, "--rank", "pca"],
        ["certify", foreign],
        ["compare", foreign, "--sampler", "mc,sobol", "-n", 64, "--replications", 3],
        *([["reproduce", "talk", "--quick"]] if encoding == "cp1252" else []),
    ]
    for words in runs:
        out, err = (text.decode(encoding) for text in piped(command(*words), encoding))
        assert out and "?" not in out + err and "Error" not in err, words


def test_json_and_csv_read_back_with_their_names(piped, foreign, tmp_path_factory):
    document = json.loads(piped(command("points", foreign, "--json"))[0].decode("cp1252"))
    assert document["names"] == ["ξ₁", "需求"]
    table = tmp_path_factory.mktemp("piped") / "points.csv"
    table.write_bytes(piped(command("points", foreign))[0])
    assert table.read_text(encoding="utf-8-sig").startswith("ξ₁,需求,weight\n")
    rows = models.load(foreign, data=table).distribution.enumerate()[0]
    assert set(map(tuple, rows.tolist())) == set(map(tuple, document["scenarios"]))
    assert piped(command("points", "lands"))[0].startswith(b"d1,d2,d3")


def test_a_script_can_print_results_and_models(piped, foreign):
    found = studies.convergence(models.load("lands"), ["mc"], n=256, replications=8, seed=1)
    assert "−0." in repr(found)
    out = piped(lambda: print(found, models.load(foreign)))[0].decode("cp1252")
    assert "rate is -0." in out
    assert "xi_1, \\u9700\\u6c42" in out


def test_the_installed_command_spells_out_what_its_pipe_lacks():
    ended = subprocess.run(
        [shutil.which("scenlab", path=os.path.dirname(sys.executable)), "é−ξ₁≤10⁻³"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        capture_output=True,
    )
    assert ended.returncode == 2
    assert "é-xi_1<=10^-³" in ended.stderr.decode("cp1252")
