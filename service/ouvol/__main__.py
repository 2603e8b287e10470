"""Joins the command to the HTTP service, so that neither imports the other."""

from collections.abc import Sequence

from ouvol import cli
from ouvol.runtime.settings import Settings


def _serve(host: str, port: int, workers: int, settings: Settings) -> None:
    from ouvol.api.server import serve  # slow to import, and only this command needs it

    serve(host, port, workers, settings)


def main(arguments: Sequence[str] | None = None) -> int:
    return cli.run(arguments, _serve)


if __name__ == "__main__":
    raise SystemExit(main())
