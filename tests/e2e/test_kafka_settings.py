"""Settings of a Kafka destination that would break its guarantee are refused."""

import pytest
from harness import Lab, Site

SECRET = "not-to-be-shown"


def site_with_kafka(lab: Lab, **kafka) -> Site:
    site = lab.site("east")
    site.add_feed(lab.address(), "changes").update(kafka)
    return site


REFUSED = [
    ({"properties": {"acks": 1}}, "could be lost"),
    ({"properties": {"topic.request.required.acks": 0}}, "could be lost"),
    ({"properties": {"enable.idempotence": False}}, "change their order"),
    ({"properties": {"max.in.flight": 6}}, "change their order"),
    ({"properties": {"retries": 0}}, "idempotence"),
    ({"properties": {"partitioner": "random"}}, "Java client"),
    ({"properties": {"enable.sparse.connections": True}}, "a new leader"),
    ({"properties": {"transactional.id": "x"}}, "sets its own"),
    ({"properties": {"allow.auto.create.topics": True}}, "`create-topic`"),
    ({"properties": {"delivery.report.only.error": True}}, "every delivery report"),
    ({"properties": {"bootstrap.servers": "127.0.0.1:1"}}, "use `brokers`"),
    ({"property-files": {"acks": "file"}}, "could be lost"),
    ({"properties": {"lingre.ms": 5}}, "has no property `lingre.ms`"),
    ({"properties": {"security.protocol": SECRET}}, "does not take this value"),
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
    assert message.startswith(f"{path}:") and words in message and SECRET not in message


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
