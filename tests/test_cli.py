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
from ouvol.operations.examples import CHAIN
from tests.chains.containers import as_json, xlsx
from tests.chains.layouts import LAYOUTS
from tests.chains.saving import WAYS, save
from tests.chains.vendors import DOCUMENTS, TABLES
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


def test_the_command_reads_a_chain_as_python_does(tmp_path, capsys):
    file, output = tmp_path / "quotes.dat", tmp_path / "request.json"
    file.write_bytes(save(LAYOUTS["yahoo"], WAYS["tabs"]))
    assert main(["chain", str(file), "--underlying", "XYZ", "--output", str(output)]) == 0
    assert capsys.readouterr() == ("", "")
    answer = json.loads(output.read_text())
    assert answer["request"] == ouvol.read_chain(file, underlying="XYZ").model_dump()["request"]
    assert answer["warnings"][0]["message"].endswith("give --valuation-date")
    assert main(["chain", str(file), "--underlying", "XYZ", "-o", str(tmp_path / "no/file")]) == 1
    assert "cannot write" in capsys.readouterr().err


def test_refusals_name_the_flag_or_the_file(tmp_path, capsys):
    def faults(content, *flags):
        file = tmp_path / "\x1b[2Jquotes"
        file.write_text(content)
        assert main(["calibrate", str(file), *flags]) == 1
        return [line.split(": ")[1] for line in capsys.readouterr().err.splitlines()]

    assert faults("strike,iv\n100,0.2") == ["--expiry", "--valuation-date", "--spot"]
    assert faults(CHAIN, "--spot", "x", "--sigma", "heston") == ["--spot", "--sigma"]
    assert faults("{}", "--term-structure", "full") == ["--term-structure"]
    assert faults("{}") == ["quotes"]
    assert faults("no table") == ["\\x1b[2Jquotes"]


def test_the_commands_take_a_vendors_json_and_a_workbook(tmp_path, capsys):
    document, workbook = tmp_path / "chain.json", tmp_path / "chain.xlsx"
    document.write_bytes(as_json(DOCUMENTS["terms_in_keys"].rows))
    assert main(["calibrate", str(document), "--sigma", "scott", "--term-structure", "none"]) == 0
    assert len(json.loads(capsys.readouterr().out)["quotes"]) == 20
    workbook.write_bytes(xlsx({"A": TABLES["foreign_headers"].rows}))
    assert main(["chain", str(workbook), "--sheet", "A"]) == 1
    assert (
        '3 "行使價", 4 "收市", 5 "IV"; say what the columns hold with --columns'
        in capsys.readouterr().err
    )
    assert main(["preview", str(workbook), "--columns", "strike=行使價"]) == 0
    assert json.loads(capsys.readouterr().out)["fields"][2] == "strike"


@pytest.mark.parametrize("arguments", [["chain", "a", "\x1b[2J\n"], ["chain", "--s=\x1b[2J\n"]])
def test_argparse_repeats_no_control_character(arguments, capsys):
    with pytest.raises(SystemExit):
        main(arguments)
    assert "\\x1b[2J\\n" in capsys.readouterr().err.splitlines()[-1]


def test_a_fit_has_a_table_on_a_terminal_only(tmp_path, capsys, monkeypatch):
    file = tmp_path / "chain.txt"
    file.write_text(CHAIN.replace("^DEMO", "\x1b[2J"))
    assert main(["calibrate", str(file)]) == 0
    plain = capsys.readouterr()
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["calibrate", str(file)]) == 0
    shown = capsys.readouterr()
    assert (plain.out, plain.err) == (shown.out, "")
    for expiry in json.loads(plain.out)["expiries"]:
        assert f"{expiry['forward']:.6g}" in shown.err.partition(expiry["date"])[2].split("\n")[0]
    assert "2025-12-19" in shown.err
    assert 'warning: options on "\\u001b[2J"' in shown.err
