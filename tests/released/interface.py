"""What a program can rely on: the schema, the Python names, the flags, settings and metrics.

The description has three parts, and each may change in one direction only. `names` lists what is
offered, and may grow. `demands` lists what a caller must give, and may shrink. `ranges` holds the
values that are accepted, and may widen.
"""

import argparse
import inspect
import json
import re
from collections import defaultdict

import ouvol
from ouvol import cli
from ouvol.runtime.settings import Settings
from ouvol.wire.limits import Limits

_BOUNDS = {
    "value": (("minimum", "exclusiveMinimum"), ("maximum", "exclusiveMaximum")),
    "length": (("minLength", "minItems"), ("maxLength", "maxItems")),
}


def _alternatives(spec):
    for option in spec.get("anyOf") or spec.get("oneOf") or ():
        yield from _alternatives(option)
    if "anyOf" not in spec and "oneOf" not in spec:
        yield spec


def _types(spec):
    """Each type that a value may have, with the words of an enumeration one by one."""
    for option in _alternatives(spec):
        if "$ref" in option:
            yield option["$ref"].rpartition("/")[2]
        elif "enum" in option or "const" in option:
            yield from (f"'{word}'" for word in option.get("enum") or [option["const"]])
        elif isinstance(item := option.get("items") or option.get("additionalProperties"), dict):
            yield from (f"{option['type']} of {each}" for each in _types(item))
        else:
            yield option.get("type", "any")


def _json_types(spec):
    return "|".join(sorted({option.get("type", "object") for option in _alternatives(spec)}))


def _schemas_in_answers(schema):
    objects, found = schema["components"]["schemas"], set()
    waiting = [route["responses"] for item in schema["paths"].values() for route in item.values()]
    while waiting:
        new = set(re.findall(r"#/components/schemas/(\w+)", json.dumps(waiting.pop()))) - found
        found |= new
        waiting += [objects[name] for name in new]
    return found


def _annotated_types(annotation):
    """Without the modules that define them, which are private."""
    return re.sub(r"\w+\.", "", inspect.formatannotation(annotation)).split(" | ")


class _Description:
    def __init__(self):
        self.names, self.demands, self.ranges = defaultdict(list), {}, {}

    def add_field(self, place, name, spec):
        facts = [name, *(f"{name}: {each}" for each in _types(spec))]
        if "default" in spec:
            facts.append(f"{name} = {json.dumps(spec['default'])}")
        self.names[place] += facts
        for measure, keys in _BOUNDS.items():
            low, high = (
                next((each[k] for each in _alternatives(spec) for k in end if k in each), None)
                for end in keys
            )
            self.ranges[f"{place} {name} {measure}"] = [low, high]

    def add_routes(self, schema):
        for path, item in schema["paths"].items():
            for verb, route in item.items():
                title = f"{verb} {path} {route['operationId']} {route['tags'][0]}"
                self.names["operations"] += [f"{title} {status}" for status in route["responses"]]
                place, parameters = f"{verb} {path}", route.get("parameters", ())
                bodies = {"takes": route.get("requestBody", {}), "gives": route["responses"]["200"]}
                for way, body in bodies.items():
                    for media_type, content in body.get("content", {}).items():
                        self.add_field(place, f"{way} {media_type}", content.get("schema", {}))
                for parameter in parameters:
                    self.add_field(place, parameter["name"], parameter["schema"])
                self.demands[place] = [each["name"] for each in parameters if each["required"]]

    def add_schemas(self, schema):
        answers = _schemas_in_answers(schema)
        for name, spec in schema["components"]["schemas"].items():
            place, required = f"schema {name}", spec.get("required", [])
            for field, field_spec in spec["properties"].items():
                self.add_field(place, field, field_spec)
                if field not in required:
                    self.names["optional fields"].append(f"{name}.{field}")
                if name in answers:  # a reader breaks on a type that it has never met, such as null
                    always = "always " if field in required else ""
                    self.names[place].append(f"{field} is {always}{_json_types(field_spec)}")
            if spec.get("additionalProperties") is False:  # only what a caller sends is so strict
                self.demands[place] = required

    def add_signature(self, place, function):
        signature, facts = inspect.signature(function), self.names[place]
        for position, (name, parameter) in enumerate(signature.parameters.items()):
            facts += [name, *(f"{name}: {each}" for each in _annotated_types(parameter.annotation))]
            if parameter.kind is not parameter.KEYWORD_ONLY:
                facts.append(f"{name} at position {position}")
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                facts.append(f"{name} by keyword")
            if parameter.default is not parameter.empty:
                facts.append(f"{name} = {parameter.default!r}")
        facts.append(f"returns {' | '.join(_annotated_types(signature.return_annotation))}")
        parameters = signature.parameters.values()
        self.demands[place] = [each.name for each in parameters if each.default is each.empty]

    def add_python(self):
        self.names["python"] = list(ouvol.__all__)
        for name in ouvol.__all__:
            thing, place = getattr(ouvol, name), f"python {name}"
            self.names[place] = list(getattr(thing, "model_fields", ()))
            if callable(thing) and not hasattr(thing, "model_fields"):
                self.add_signature(place, thing)

    def add_flags(self, parser, place="flags"):
        self.demands[place] = [action.dest for action in parser._actions if action.required]
        for action in parser._actions:
            if isinstance(action, argparse._SubParsersAction):
                for name, command in action.choices.items():
                    self.add_flags(command, f"flags {name}")
                continue
            values = 1 if action.nargs is None else action.nargs
            kind = getattr(action.type, "__name__", "text")
            for flag in action.option_strings or [action.dest]:
                facts = flag, f"{flag} takes {values} {kind}", f"{flag} = {action.default!r}"
                self.names[place] += facts

    def add_settings(self):
        for name, spec in Settings.model_json_schema()["properties"].items():
            self.add_field("settings", name, spec)
        # A limit's default is the most that a request may ask for, so it is a range and may rise.
        for name, field in Limits.model_fields.items():
            self.ranges[f"default {name}"] = [None, field.default]
            for place in ("settings", "schema Limits"):
                facts = self.names[place]
                self.names[place] = [fact for fact in facts if not fact.startswith(f"{name} = ")]


def describe(client):
    schema, description = client.get("/openapi.json").json(), _Description()
    description.add_routes(schema)
    description.add_schemas(schema)
    description.add_python()
    description.add_flags(cli._parser())
    description.add_settings()
    metrics = re.findall(r"# TYPE (ouvol\w+(?<!_created) \w+)", client.get("/metrics").text)
    ranges = {name: ends for name, ends in description.ranges.items() if ends != [None, None]}
    names = {**description.names, "metrics": metrics}
    return {"names": names, "demands": description.demands, "ranges": ranges}


def broken_promises(released, current):
    """The first release's record has only `names`."""
    for place, facts in released["names"].items():
        for fact in set(facts) - set(current["names"].get(place, ())):
            yield f"{place} has lost `{fact}`"
    for place, demands in released.get("demands", {}).items():
        for demand in set(current["demands"].get(place, ())) - set(demands):
            yield f"{place} now demands `{demand}`"
    for name, (low, high) in released.get("ranges", {}).items():
        new_low, new_high = current["ranges"].get(name, (None, None))
        has_risen = new_low is not None and (low is None or new_low > low)
        has_fallen = new_high is not None and (high is None or new_high < high)
        if has_risen or has_fallen:
            yield f"{name} has narrowed from {[low, high]} to {[new_low, new_high]}"
