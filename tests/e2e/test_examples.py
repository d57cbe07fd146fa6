"""The example configurations, and the pages of the manual that use them, on loopback."""

import grp
import os
import re
from pathlib import Path

import pytest
import yaml
from harness import Lab, Site, eventually
from harness.link import LOOPBACK
from harness.project import ROOT, run

EXAMPLES = ROOT / "deploy/examples"
CONTAINERS = ROOT / "deploy/containers"


def replaced(text: str, words: dict[str, object]) -> str:
    for old, new in words.items():
        text = text.replace(old, str(new))
    return text


def shell_blocks(page: str) -> list[str]:
    return re.findall(r"(?s)```sh\n(.*?)```", (ROOT / "docs" / page).read_text())


def follow(lab: Lab, script: str) -> str:
    path = f"{lab.binary.parent}{os.pathsep}{os.environ['PATH']}"
    environment = {**os.environ, "PATH": path}
    return run("bash", "-eo", "pipefail", "-c", script, cwd=lab.folder, env=environment)


def adopt(site: Site, text: str) -> None:
    """Gives a site a configuration, but for its own ports and data folder."""
    config = yaml.safe_load(text)
    config["listen"] = site.config["listen"]
    config["node"]["data-dir"] = str(site.data_dir)
    site.config = config


@pytest.mark.parametrize("name", ["single", "namespaces"])
def test_an_example_of_one_node_serves(lab, name):
    site = lab.site("east")
    adopt(site, (EXAMPLES / f"{name}.yaml").read_text())
    site.start()

    for database in range(len(site.config["namespaces"])):
        assert site.client(database).set("k", "v")


def test_the_example_for_kafka_is_valid(lab):
    (lab.folder / "kafka.password").write_text("secret\n")
    config = lab.folder / "kafka.yaml"
    config.write_text(
        replaced((EXAMPLES / "kafka.yaml").read_text(), {"/etc/tombship": lab.folder})
    )

    assert "1 destination" in lab.cli("check-config", config).stdout


def test_no_example_is_left_untested():
    names = {path.stem for path in EXAMPLES.iterdir()}
    assert names == {"single", "namespaces", "kafka", "east", "west", "cluster"}


def test_the_configurations_of_the_compose_file_ship_to_each_other(lab):
    compose = yaml.safe_load((CONTAINERS / "compose.yaml").read_text())
    for secret in compose["secrets"]:
        (lab.folder / secret).write_text(f"the {secret}")

    east, west = sites = [lab.site(name) for name in compose["services"]]
    words = {"/run/secrets": lab.folder, **{f"http://{site.name}:8480": site.url for site in sites}}
    for site in sites:
        mount = compose["services"][site.name]["volumes"][1]
        adopt(site, replaced((CONTAINERS / mount.split(":")[0]).read_text(), words))
    lab.start(east, west)

    clients = [site.client(password="the password") for site in sites]
    for writer, reader in (clients, reversed(clients)):
        writer.incr("count")
        assert writer.execute_command("WAITSHIP", 30000) == 1
        assert reader.get("count") == writer.get("count")
    assert clients[0].get("count") == b"2"


def test_the_page_on_two_datacenters_can_be_followed(lab):
    """libcurl takes every name under .localhost for loopback."""
    certificates, configure, check = shell_blocks("datacenters.md")
    east, west = sites = lab.site("east"), lab.site("west")
    shared = {
        **{
            f"{site.name}.example.com:8480": f"{site.name}.localhost:{site.http_port}"
            for site in sites
        },
        "-h east.example.com -p 6379": f"-h {LOOPBACK} -p {east.resp_port}",
        ".example.com": ".localhost",
        "-g tombship": f"-g {grp.getgrgid(os.getgid()).gr_name}",
    }
    follow(lab, replaced(certificates, shared))

    def on(site: Site, text: str) -> str:
        machine: Path = lab.folder / f"machine-{site.name}"
        machine.mkdir(exist_ok=True)
        folders = {"/etc/tombship": machine, "/usr/share/tombship/examples": machine}
        return replaced(text, {**shared, **folders, "site=east": f"site={site.name}"})

    for site in sites:
        example = on(site, (EXAMPLES / f"{site.name}.yaml").read_text())
        Path(on(site, f"/usr/share/tombship/examples/{site.name}.yaml")).write_text(example)
        assert "is valid" in follow(lab, on(site, configure))
        adopt(site, Path(on(site, "/etc/tombship/tombship.yaml")).read_text())
        site.launch()
    for site in sites:
        eventually(lambda site=site: "ready for clients" in site.log)

    output = follow(lab, on(east, check))
    assert output.startswith("OK\n1\n")
    assert re.search(r"(?m)^west +default +shipping", output)
    assert "It receives from west" in output


@pytest.mark.slow
def test_the_page_on_clusters_can_be_followed(lab):
    passwords, configure, check = shell_blocks("clusters.md")
    nodes = [lab.site(f"e{number}") for number in (1, 2, 3)]
    follow(lab, passwords)

    def on(node: Site, text: str) -> str:
        machine: Path = lab.folder / f"machine-{node.name}"
        machine.mkdir(exist_ok=True)
        words = {
            "name=e1 rack=a": f"name={node.name} rack=r{node.name}",
            "-g tombship": f"-g {grp.getgrgid(os.getgid()).gr_name}",
            "/usr/share/tombship/examples/cluster.yaml": EXAMPLES / "cluster.yaml",
            "/etc/tombship/": f"{machine}/",
            "-h e1.example.com -p 6379": f"-h {LOOPBACK} -p {node.resp_port}",
            f"{node.name}.example.com:6379": f"{LOOPBACK}:{node.resp_port}",
            f"http://{node.name}.example.com:8480": node.url,
            **{f"http://etcd-{each}.example.com:2379": lab.etcd.url for each in "abc"},
        }
        return replaced(text, words)

    for node in nodes:
        follow(lab, on(node, configure.replace("tombship check-config", "cp").rstrip() + " raw"))
        text = on(node, (lab.folder / "raw").read_text())
        Path(on(node, "/etc/tombship/tombship.yaml")).write_text(text)
        assert "is valid" in follow(lab, on(node, configure.splitlines()[-1]))
        adopt(node, text)
        node.launch()
    for node in nodes:
        eventually(lambda node=node: "ready for clients" in node.log)

    output = follow(lab, f"export TOMBSHIP_URL={nodes[1].url}\n{on(nodes[1], check)}")
    assert re.findall(r"(?m)^(e\d) +up +re\d +17[01] ", output) == ["e1", "e2", "e3"]
    assert output.endswith("OK\n")


def test_the_page_on_migrating_names_real_settings_and_its_import_works(lab, site):
    page = (ROOT / "docs/migrating.md").read_text()
    tables = page[page.index("## Aerospike's settings") :]
    ours = re.findall(r"`([\w-]+)`", "".join(re.findall(r"(?m)^\|[^|]*\|([^|]*)\|", tables)))
    reference = (ROOT / "docs/configuration.md").read_text()
    assert len(ours) > 30
    assert [name for name in ours if not re.search(rf"(?m)^(\||##) `{name}`", reference)] == []

    follow(lab, f"export TOMBSHIP_URL={site.url}\n{shell_blocks('migrating.md')[0]}")
    assert site.redis.hgetall("user:42") == {b"name": b"Ada", b"born": b"1815"}
