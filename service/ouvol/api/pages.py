"""The explorer page and its files."""

import html
from pathlib import Path

from fastapi import FastAPI, Request
from starlette.responses import HTMLResponse
from starlette.staticfiles import StaticFiles

_FOLDER = Path(__file__).with_name("explorer")
# Nothing from another host, and no inline script, even if some text did become markup.
_POLICY = "default-src 'self'; img-src 'self' data:; base-uri 'self'; frame-ancestors 'none'"


def add_explorer(app: FastAPI) -> None:
    page = (_FOLDER / "index.html").read_text(encoding="utf-8")

    @app.get("/", include_in_schema=False)
    async def explorer(request: Request) -> HTMLResponse:
        # A proxy may serve this page at the bare prefix, from where relative links lead outside.
        root = html.escape(request.scope.get("root_path", ""))
        text = page.replace("<title>", f'<base href="{root}/">\n<title>', 1) if root else page
        return HTMLResponse(text, headers={"Content-Security-Policy": _POLICY})

    app.mount("/explorer", StaticFiles(directory=_FOLDER))
