"""deploy/monitoring: the alert rules and the dashboard, against a real Prometheus."""

import json
import re

import pytest
import yaml
from harness import eventually
from harness.cluster import Cluster
from harness.project import ROOT, run
from harness.prometheus import PROMTOOL, running_prometheus
from harness.streams import some_records

MONITORING = ROOT / "deploy" / "monitoring"
SELECTOR = re.compile(r"\b(?:tombship_\w+|up)\b(?:\{[^}]*\})?")
ALERTS = 'ALERTS{alertname!="TombshipSlowSyncs"}'  # that one may be true of a busy machine
GRAFANA_VARIABLES = {"$instance": ".*", "$namespace": ".*", "$__rate_interval": "1m"}


def load(name):
    return yaml.safe_load((MONITORING / name).read_text())


def alert_rules():
    return [rule for group in load("alerts.yml")["groups"] for rule in group["rules"]]


def test_the_alert_rules_pass_their_cases_and_each_has_one():
    run(PROMTOOL, "check", "config", MONITORING / "prometheus.yml")
    run(PROMTOOL, "test", "rules", MONITORING / "alerts_test.yml")

    checks = [each for case in load("alerts_test.yml")["tests"] for each in case["alert_rule_test"]]
    fired = {check["alertname"] for check in checks if check.get("exp_alerts")}
    assert fired == {rule["alert"] for rule in alert_rules()}


def test_each_alert_is_in_the_manual():
    manual = (ROOT / "docs" / "monitoring.md").read_text()
    listed = re.findall(r"^\| `(Tombship\w+)` \| (\w+) \|", manual, re.MULTILINE)
    assert listed == [(rule["alert"], rule["labels"]["severity"]) for rule in alert_rules()]


def test_each_alert_points_to_a_section_that_the_runbook_has():
    headings = re.findall(r"^## (.*)$", (ROOT / "docs" / "runbook.md").read_text(), re.MULTILINE)
    sections = {f"runbook.md#{heading.lower().replace(' ', '-')}" for heading in headings}
    named = {rule["annotations"].get("runbook") for rule in alert_rules()} - {None}
    assert named and named <= sections


def job_for(sites):
    targets = [site.url.partition("://")[2] for site in sites]
    return {"static_configs": [{"targets": targets}]}


def scrape_config(open_sites, guarded):
    """The example in a hurry, and a second job for a site with TLS and users."""
    config = load("prometheus.yml")
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(MONITORING / name) for name in config["rule_files"]]
    config["scrape_configs"][0].update(job_for(open_sites))

    login = {"username": "prometheus", "password_file": str(guarded.password_file("prometheus"))}
    tls = {"scheme": "https", "tls_config": {"ca_file": str(guarded.authority.cert)}}
    config["scrape_configs"].append(
        {"job_name": "guarded", "basic_auth": login, **tls, **job_for([guarded])}
    )
    return config


def as_grafana_sends(expression):
    for variable, value in GRAFANA_VARIABLES.items():
        expression = expression.replace(variable, value)
    return expression


def check_dashboard(prometheus):
    """Each query finds series, with the labels that its legend or its variable names."""
    dashboard = json.loads((MONITORING / "dashboard.json").read_text())
    queries = [
        (target["expr"], re.findall(r"\{\{(\w+)\}\}", target["legendFormat"]))
        for panel in dashboard["panels"]
        for target in panel.get("targets", [])
    ]
    for variable in dashboard["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        queries.append((selector, [label]))

    assert len(queries) > len(dashboard["panels"])
    for expression, labels in queries:
        found = prometheus.query(as_grafana_sends(expression))
        assert found, expression
        assert all(set(labels) <= set(series) for series, _ in found), expression


@pytest.mark.slow
def test_prometheus_scrapes_real_sites_and_every_query_finds_its_series(lab):
    east, west = lab.mesh("east", "west", tomb_raider_eligible_age="1h")
    east.write(some_records("user", 30))
    guarded = lab.site("north")
    guarded.use_tls(lab.authority)
    guarded.add_user("prometheus", "metrics")

    (member,) = Cluster(lab, "south", 1, replication_factor=1, lease="20s").start().nodes
    config = scrape_config([east, west, member], guarded.start())

    with running_prometheus(lab, config) as prometheus:
        eventually(lambda: prometheus.values("tombship_records"), [0, 0, 30, 30])
        eventually(lambda: len(prometheus.values("rate(tombship_raids_total[1m])")), 4)
        check_dashboard(prometheus)
        for rule in alert_rules():
            for selector in SELECTOR.findall(rule["expr"]):
                assert prometheus.query(selector), f"{rule['alert']}: {selector}"
        eventually(lambda: prometheus.query(ALERTS), [])

        east.links["west"].cut()
        east.delete(["user:1", "user:2"])
        east.raid()
        held = 'tombship_tombstones_held{reason="not-shipped"}'
        eventually(lambda: prometheus.values(held), [0, 0, 0, 2])

        ((alert, _),) = eventually(lambda: prometheus.query(ALERTS))
        assert (alert["alertname"], alert["destination"]) == ("TombshipLinkDown", "west")
