"""What all responses are made of."""

from pydantic import ConfigDict

from ouvol.wire.values import VERSION, Value


class Notice(Value):
    """Something to know about a result that is nonetheless given."""

    code: str
    """A stable name for the kind of warning."""
    message: str
    """What was noticed, with the field concerned."""


class Answer(Value):
    """Part of a response. Every field is always there, and null where it does not apply."""

    model_config = ConfigDict(extra="ignore", json_schema_serialization_defaults_required=True)


class Response(Answer):
    warnings: list[Notice]
    """What to know before relying on the figures."""
    version: str = VERSION
    """The release that answered."""
