"""Holds the served OpenAPI description against real requests and answers."""

import json
from typing import Any

import jsonschema
import openapi_spec_validator
from harness import eventually

NAMESPACE = "/v1/namespaces/{namespace}"
RECORD = NAMESPACE + "/records/{key}"
BINARY = {"$base64": "/w=="}
ORDERS = ("pause", "resume", "rewind", "reconcile", "subtract", "refill")


def closed(schema: Any) -> Any:
    """A client is told to expect new fields, but a test must see each one that is not described."""
    if isinstance(schema, list):
        return [closed(each) for each in schema]
    if not isinstance(schema, dict):
        return schema
    inner = {name: closed(each) for name, each in schema.items()}
    return {"additionalProperties": False, **inner} if "properties" in schema else inner


class Client:
    """Checks each exchange, and notes which operations have succeeded."""

    def __init__(self, site) -> None:
        self.site = site
        self.description = closed(site.api("GET", "/v1/openapi.json"))
        self.succeeded = set()

    def check(self, content, media_type: str, body: bytes) -> None:
        media = content[media_type.split(";")[0]]
        if media_type == "application/json":
            schema = {**media["schema"], "components": self.description["components"]}
            jsonschema.Draft202012Validator(schema).validate(json.loads(body))

    def __call__(self, method, path, body=None, status=200, query="", headers=None, **names):
        operation = self.description["paths"][path][method.lower()]
        if isinstance(body, dict):
            self.check(operation["requestBody"]["content"], "application/json", json.dumps(body))

        names = {"namespace": "default", "key": "k", "name": "west", **names}
        reply = self.site.http(method, path.format(**names) + query, body, headers)
        assert reply.status == status, reply.text

        response = operation["responses"].get(str(status), operation["responses"]["default"])
        if reply.body:
            self.check(response["content"], reply.headers["Content-Type"], reply.body)
        assert "ETag" not in reply.headers or "ETag" in response["headers"]
        if status == 200:
            self.succeeded.add((method.lower(), path))
        return reply


def use_records(call: Client) -> None:
    bins = {"text": "a", "raw": BINARY, "n": 2**63 - 1, "x": 0.5, "flag": True, "list": [None]}
    call("PUT", RECORD, {"bins": bins, "ttl": 1000, "kind": "bins"})
    call("PUT", RECORD, {"bins": bins}, 412, headers={"If-None-Match": "*"})
    call("PATCH", RECORD, {"bins": {"x": None}, "ttl": None})
    call("GET", RECORD)
    call("GET", RECORD, None, 304, headers={"If-None-Match": "*"})
    call("GET", RECORD, None, 404, key="absent")

    add = {"op": "add", "bin": "n", "value": 1}
    call("POST", NAMESPACE + "/operate/{key}", {"operations": [{"op": "read", "bin": "raw"}]})
    call("POST", NAMESPACE + "/operate/{key}", {"operations": [add]}, 409)
    writes = [
        {"op": "operate", "key": BINARY, "operations": [add], "if_none_match": "*"},
        {"op": "delete", "key": "absent"},
    ]
    call("POST", NAMESPACE + "/batch/write", {"writes": writes})
    call("POST", NAMESPACE + "/batch/write", {"writes": writes}, 412)
    call("POST", NAMESPACE + "/batch/read", {"keys": ["k", BINARY, "absent"]})
    call("GET", NAMESPACE + "/records")
    call("GET", NAMESPACE + "/records", query="?limit=1&bins=false")
    call("POST", NAMESPACE + "/import", b'{"key": "i", "bins": {"a": 1}}\nwrong')


def use_administration(call: Client) -> None:
    call("POST", "/v1/destinations/{name}/verify")
    call("POST", "/v1/destinations/{name}/pause")
    call("DELETE", RECORD)
    assert len(call("GET", NAMESPACE + "/tombstones/{key}").json["held_by"]) >= 3
    for order in ORDERS:
        call("POST", f"/v1/destinations/{{name}}/{order}")
    call("POST", "/v1/sites/{name}/retire")

    snapshot = call("POST", NAMESPACE + "/snapshots").json["id"]
    call("GET", "/v1/snapshots/{name}", name=snapshot)
    call("DELETE", "/v1/snapshots/{name}", name=snapshot)

    call("POST", NAMESPACE + "/truncate", {"set": "user"})
    call("POST", NAMESPACE + "/truncate")
    for path in (NAMESPACE + "/raid", "/v1/clock/trust", "/v1/reload"):
        call("POST", path)
    call("GET", NAMESPACE + "/quarantine")


def test_it_is_valid_openapi(lab, site):
    description = site.api("GET", "/v1/openapi.json")
    openapi_spec_validator.validate(description)
    assert description["info"]["version"] in lab.cli("--version").stdout


def test_every_operation_answers_as_described(lab):
    east, _ = lab.mesh("east", "west", tomb_raider_eligible_age="1h")
    call = Client(east)

    for path in ("/healthz", "/readyz", "/metrics", "/v1/status", "/v1/openapi.json", "/"):
        call("GET", path)
    call("GET", "/page/{name}", name="index.html")
    eventually(lambda: call("GET", NAMESPACE + "/trends").json["series"])
    use_records(call)
    use_administration(call)
    call("POST", "/v1/ship", b"no batch", 400)

    described = {
        (method, path) for path, methods in call.description["paths"].items() for method in methods
    }
    of_members = {(method, path) for method, path in described if path.startswith("/v1/cluster/")}
    for method, path in of_members:
        assert "in no cluster" in call(method.upper(), path, None, 400).text
    assert described - call.succeeded - of_members == {("post", "/v1/ship")}
