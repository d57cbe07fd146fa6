"""TLS, logins, and the properties that are refused."""

import contextlib
from collections.abc import Iterator

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)
from harness import Lab, Site, eventually
from harness.certificates import Authority
from harness.feeds import NO_DIFFERENCES, assert_topic_is_store, differences
from harness.kafka import Broker
from harness.streams import held_by, some_records, wait_state

PASSWORD = "the-right-secret"
WRONG_PASSWORD = "the-wrong-secret"
PLAIN_LOGIN = "org.apache.kafka.common.security.plain.PlainLoginModule"


class GuardedBroker(Broker):
    """It has a listener for passwords over TLS, and one for certificates."""

    def __init__(self, lab: Lab) -> None:
        super().__init__(lab.folder / "kafka")
        self.by_password, self.by_certificate = (f"127.0.0.1:{self.keep_port()}" for _ in range(2))
        identity = lab.authority.issue("broker")
        keystore = lab.folder / "broker.pem"
        keystore.write_text(identity.key.read_text() + identity.cert.read_text())

        listeners = f"PLAINTEXT://{self.address},CONTROLLER://127.0.0.1:{self.port + 1}"
        del (
            self.properties["advertised.listeners"],
            self.properties["listener.security.protocol.map"],
        )
        self.properties |= {
            "listeners": f"{listeners},SASL_SSL://{self.by_password},SSL://{self.by_certificate}",
            "ssl.keystore.type": "PEM",
            "ssl.keystore.location": keystore,
            "ssl.truststore.type": "PEM",
            "ssl.truststore.location": lab.authority.cert,
            "listener.name.ssl.ssl.client.auth": "required",
            "sasl.enabled.mechanisms": "PLAIN",
            "listener.name.sasl_ssl.plain.sasl.jaas.config": (
                f'{PLAIN_LOGIN} required user_app="{PASSWORD}";'
            ),
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS;User:CN=east",
        }

    def allow(self, topic: str, operation: AclOperation) -> None:
        subject = (ResourceType.TOPIC, topic, ResourcePatternType.LITERAL, "User:app", "*")
        rule = AclBinding(*subject, operation, AclPermissionType.ALLOW)
        self.admin.create_acls([rule])[rule].result()


@pytest.fixture
def guarded(lab) -> Iterator[GuardedBroker]:
    with contextlib.closing(GuardedBroker(lab)) as broker:
        yield broker.start()


def wait_problem(site: Site, words: str) -> None:
    __tracebackhide__ = True
    eventually(lambda: words in (wait_state(site, "events", "stalled") or ""))
    assert words in site.log


@pytest.mark.slow
def test_tls_and_logins_work_and_each_refusal_is_named(lab, guarded):
    east = lab.site("east")
    password_file = lab.folder / "password"
    password_file.write_text(WRONG_PASSWORD + "\n")
    properties = {
        "security.protocol": "SASL_SSL",
        "ssl.ca.location": str(Authority(lab.folder, "stranger").cert),
        "sasl.mechanism": "PLAIN",
        "sasl.username": "app",
    }
    kafka = east.add_feed(guarded.by_password, "changes", create_topic=True, properties=properties)
    kafka["property-files"] = {"sasl.password": str(password_file)}
    guarded.create_topic("changes")
    east.start().write(some_records("user"))
    east.delete(["user:0"])
    wait_problem(east, "certificate verify failed")

    properties["ssl.ca.location"] = str(lab.authority.cert)
    wait_problem(east.restart(), "the login is refused")
    assert held_by(east, "user:0") == {("not-shipped", "events")}
    shown = east.http("GET", "/v1/status").text + east.http("GET", "/metrics").text

    password_file.write_text(PASSWORD + "\n")
    wait_problem(east.restart(), "Topic authorization failed")

    # A login that may only write can publish, but not verify.
    guarded.allow("changes", AclOperation.WRITE)
    assert_topic_is_store(guarded, "changes", east)
    assert "changes cannot be read" in east.cli("verify", "events", expect=1).stderr
    guarded.allow("changes", AclOperation.READ)
    eventually(lambda: east.cli("verify", "events", expect=None).returncode, 0)
    shown += east.http("GET", "/v1/status").text + east.cli("status").stdout + east.log
    assert PASSWORD not in shown and WRONG_PASSWORD not in shown

    identity = lab.authority.issue("east")
    kafka["brokers"] = guarded.by_certificate
    kafka["property-files"] = {"ssl.key.pem": str(identity.key)}
    kafka["properties"] = {
        "security.protocol": "SSL",
        "ssl.ca.location": str(lab.authority.cert),
        "ssl.certificate.location": str(identity.cert),
    }
    east.restart().write(some_records("cart"))
    assert_topic_is_store(guarded, "changes", east)
    assert differences(east) == NO_DIFFERENCES


def site_with_kafka(lab: Lab, **kafka) -> Site:
    site = lab.site("east")
    kafka = {"brokers": lab.address(), "topic": "changes", **kafka}
    site.config["destinations"] = [{"name": "events", "kafka": kafka}]
    return site


def test_a_client_that_cannot_start_is_named_and_the_node_serves(lab):
    properties = {"security.protocol": "SSL", "ssl.ca.location": str(lab.folder / "nowhere")}
    east = site_with_kafka(lab, properties=properties).start()
    east.write({"k": "v"})
    wait_problem(east, "ssl.ca.location")


OAUTH = {"sasl.mechanism": "OAUTHBEARER", "enable.sasl.oauthbearer.unsecure.jwt": True}


@pytest.mark.parametrize(
    ("properties", "name", "value", "words"),
    [
        ({}, "sasl.mechanism", PASSWORD, "Unsupported"),
        (OAUTH, "sasl.oauthbearer.config", f"principal=app token={PASSWORD}", "Unrecognized"),
    ],
    ids=["whole", "in part"],
)
def test_a_secret_that_the_library_quotes_is_hidden(lab, properties, name, value, words):
    path = lab.folder / "secret"
    path.write_text(value)
    path.chmod(0o600)
    kafka = {
        "properties": {"security.protocol": "SASL_PLAINTEXT", **properties},
        "property-files": {name: str(path)},
    }
    east = site_with_kafka(lab, **kafka).start()
    wait_problem(east, words)
    assert PASSWORD not in east.log + str(east.status())


REFUSED = [
    ({"properties": {"acks": 1}}, "could be lost"),
    ({"properties": {"topic.request.required.acks": 0}}, "could be lost"),
    ({"properties": {"enable.idempotence": False}}, "change their order"),
    ({"properties": {"max.in.flight": 6}}, "change their order"),
    ({"properties": {"retries": 0}}, "idempotence"),
    ({"properties": {"partitioner": "random"}}, "Java client"),
    ({"properties": {"transactional.id": "x"}}, "sets its own"),
    ({"properties": {"allow.auto.create.topics": True}}, "`create-topic`"),
    ({"properties": {"delivery.report.only.error": True}}, "every delivery report"),
    ({"properties": {"bootstrap.servers": "127.0.0.1:1"}}, "use `brokers`"),
    ({"property-files": {"acks": "file"}}, "could be lost"),
    ({"properties": {"lingre.ms": 5}}, "has no property `lingre.ms`"),
    ({"properties": {"security.protocol": PASSWORD}}, "does not take this value"),
    ({"properties": {"sasl.password": "x"}, "property-files": {"sasl.password": "f"}}, "keep one"),
    ({"topic": "a b"}, "a topic's name is"),
    ({"topic": "{site}"}, "a topic's name is"),
    ({"topic": "x" * 200 + "{set}"}, "a topic's name is"),
    ({"topic": None}, "`topic`"),
    ({"brokers": ","}, "needs `brokers`"),
]


@pytest.mark.parametrize(("kafka", "words"), REFUSED, ids=range(len(REFUSED)))
def test_a_setting_that_would_break_the_guarantee_is_refused(lab, kafka, words):
    path = site_with_kafka(lab, **kafka).write_config()
    message = lab.cli("check-config", path, expect=2).stderr
    assert message.startswith(f"{path}:") and words in message and PASSWORD not in message


def test_harmless_properties_are_taken(lab):
    properties = {"acks": "all", "enable.idempotence": True, "linger.ms": 20, "max.in.flight": 1}
    lab.cli("check-config", site_with_kafka(lab, properties=properties).write_config())


def test_two_namespaces_cannot_share_a_topic(lab):
    site = site_with_kafka(lab, topic="changes-{set}")
    site.add_namespace("shop")
    assert "each other's keys" in lab.cli("check-config", site.write_config(), expect=2).stderr

    first = site.destination("events") | {"namespaces": ["default"]}
    site.config["destinations"] = [first]
    lab.cli("check-config", site.write_config())

    second = {"name": "more", "kafka": dict(first["kafka"]), "namespaces": ["shop"]}
    site.config["destinations"].append(second)
    assert "each other's keys" in lab.cli("check-config", site.write_config(), expect=2).stderr


@pytest.mark.parametrize(
    ("first", "second", "filters", "status"),
    [
        ({"topic": "x-{set}"}, {"topic": "x-user"}, {}, 2),
        ({"topic": "x-user"}, {"topic": "x-{set}"}, {}, 2),
        ({"topic": "x-user"}, {"topic": "x-{set}"}, {"sets": ["cart"]}, 0),
        ({"topic": "x-user"}, {"topic": "y-{set}"}, {}, 0),
        ({"brokers": "127.0.0.1:1,127.0.0.1:2"}, {"brokers": "127.0.0.1:3, 127.0.0.1:2"}, {}, 2),
        ({"brokers": "127.0.0.1:12"}, {"brokers": "127.0.0.1:1"}, {}, 0),
    ],
)
def test_one_topic_is_recognized_however_it_is_spelled(lab, first, second, filters, status):
    site = site_with_kafka(lab)
    site.add_namespace("shop")
    kafka = site.destination("events")["kafka"]
    site.config["destinations"] = [
        {"name": "events", "kafka": kafka | first, "namespaces": ["default"]},
        {"name": "more", "kafka": kafka | second, "namespaces": ["shop"], **filters},
    ]
    message = lab.cli("check-config", site.write_config(), expect=status).stderr
    assert ("each other's keys" in message) == (status != 0)
