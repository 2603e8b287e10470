"""The `ouvol` command."""

import gzip
import json
import os
import pty
import subprocess
import sys
import termios

import pytest

import ouvol
from ouvol.__main__ import main
from tests.support import EULER, request


def test_python_and_the_command_agree_with_http(client, tmp_path, capsys):
    asked = request(method=EULER)
    (tmp_path / "request.json").write_text(json.dumps(asked), encoding="utf-16")
    assert main(["price", str(tmp_path / "request.json")]) == 0
    expected = client.post("/v1/price", json=asked).json()
    assert json.loads(capsys.readouterr().out) == expected
    assert ouvol.price(asked).model_dump() == expected
    assert ouvol.price(ouvol.PriceRequest(**asked)).model_dump() == expected


def test_the_command_explains_its_refusals(tmp_path, capsys, monkeypatch):
    file = tmp_path / "request.json"
    assert main(["price", str(file)]) == 1
    assert "cannot read" in capsys.readouterr().err
    file.write_text(json.dumps(request(k=-1)))
    assert main(["price", str(file)]) == 1
    assert capsys.readouterr() == ("", "ouvol: model.k: is -1, but must be at least 0\n")
    monkeypatch.setenv("OUVOL_THREADS", "many")
    assert main(["price", str(file)]) == 1
    assert "OUVOL_THREADS: must be a whole number" in capsys.readouterr().err


@pytest.mark.slow
def test_dask_is_not_imported_unless_a_scheduler_is_set():
    code = "import sys, ouvol.cli, ouvol.api.app as a; a.create_app(); print('dask' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


@pytest.mark.slow
def test_the_command_draws_a_bar_on_a_terminal_only():
    long = request(method={**EULER, "paths": 1_500_000})
    command, body = [sys.executable, "-m", "ouvol", "price", "-"], json.dumps(long).encode()
    assert subprocess.run(command, input=body, capture_output=True, check=True).stderr == b""
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 40))
    answer = subprocess.run(
        command, input=body, stdout=subprocess.PIPE, stderr=terminal, check=True
    )
    os.close(terminal)
    assert b"%|" in os.read(reader, 4096)
    os.close(reader)
    assert json.loads(answer.stdout)["results"][0]["price"] == pytest.approx(0.2136, abs=1e-4)


def test_the_command_reads_gzip_within_the_limit(tmp_path, capsys, monkeypatch):
    file, asked = tmp_path / "request.json.gz", request(method=EULER)
    file.write_bytes(gzip.compress(json.dumps(asked).encode() + b" " * 5000))
    assert main(["price", str(file)]) == 0
    assert json.loads(capsys.readouterr().out) == ouvol.price(asked).model_dump()
    monkeypatch.setenv("OUVOL_MAX_BODY_BYTES", "5000")
    assert main(["price", str(file)]) == 1
    assert "once inflated" in capsys.readouterr().err
