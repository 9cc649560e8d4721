"""Checks an OpenAPI description, and responses against it.

    python openapi.py DESCRIPTION.json RESPONSES.jsonl

Each response is a line with `path`, `status` and `body`. A field that is not described is an error
here, although the description lets later releases add some.
"""

import json
import sys
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

from openapi_schema_validator import OAS31Validator, oas31_format_checker
from openapi_spec_validator import validate


def closed(node):
    return node | {"additionalProperties": False} if "properties" in node else node


def resolved(node):
    if "$ref" not in node:
        return node
    _, _, section, name = node["$ref"].split("/")
    return description["components"][section][name]


text = Path(sys.argv[1]).read_text()
validate(json.loads(text))
description = json.loads(text, object_hook=closed)
untried = {
    (path, name)
    for path, item in description["paths"].items()
    for name in [None, *(resolved(each)["name"] for each in item["get"].get("parameters", []))]
}
for response in map(json.loads, Path(sys.argv[2]).read_text().splitlines()):
    print(response["status"], response["path"], file=sys.stderr)
    url = urlsplit(response["path"])
    described = resolved(
        description["paths"][url.path]["get"]["responses"][str(response["status"])]
    )
    schema = described["content"]["application/json"]["schema"]
    schema = schema | {"components": description["components"]}
    OAS31Validator(schema, format_checker=oas31_format_checker).validate(response["body"])
    if response["status"] == 200:
        names = [None, *parse_qs(url.query, keep_blank_values=True)]
        operation = description["paths"][url.path]["get"]
        known = [None, *(resolved(each)["name"] for each in operation.get("parameters", []))]
        assert set(names) <= set(known), "a parameter is not described"
        untried -= {(url.path, name) for name in names}
assert not untried, f"described, but never seen to work: {untried}"
