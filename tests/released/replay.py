"""Makes a saved call again: over HTTP, or as a command."""

import contextlib
import io
import json
import tempfile
from pathlib import Path

from ouvol.__main__ import main


def as_text(content):
    """JSON holds no bytes. Latin-1 has one character for each, so a file comes back exactly."""
    return content.decode("latin-1")


def _run_command(arguments, files):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in files.items():
            Path(name).write_bytes(text.encode("latin-1"))
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            status = main(arguments)
        written = [path.read_text() for path in Path().iterdir() if path.name not in files]
    text = printed.getvalue() + "".join(written)
    return status, json.loads(text) if text else None


def replay(client, call):
    """Gives the status, of HTTP or of the command, and the answer."""
    if "arguments" in call:
        return _run_command(call["arguments"], call["files"])
    if "content" in call:
        call = {**call, "content": call["content"].encode("latin-1")}
    response = client.request(**call)
    return response.status_code, response.json()
