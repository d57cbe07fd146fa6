"""TLS and logins to a broker, and secrets that stay hidden."""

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


def check_login_by_certificate(lab: Lab, guarded: GuardedBroker, east: Site) -> None:
    kafka = east.destination("events")["kafka"]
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

    check_login_by_certificate(lab, guarded, east)


def test_a_client_that_cannot_start_is_named_and_the_node_serves(lab):
    properties = {"security.protocol": "SSL", "ssl.ca.location": str(lab.folder / "nowhere")}
    east = lab.site("east")
    east.add_feed(lab.address(), "changes", properties=properties)
    east.start().write({"k": "v"})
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
    east = lab.site("east")
    kafka = east.add_feed(lab.address(), "changes", property_files={name: str(path)})
    kafka["properties"] = {"security.protocol": "SASL_PLAINTEXT", **properties}
    wait_problem(east.start(), words)
    assert PASSWORD not in east.log + str(east.status())
