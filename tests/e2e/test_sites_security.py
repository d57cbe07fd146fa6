"""Sites that ship over TLS, and log in."""

import stat

import pytest
from harness import eventually
from harness.certificates import Authority


def status_text(site):
    return site.cli("status", expect=None).stdout


def secure_pair(lab, **user):
    east, west = lab.site("east"), lab.site("west")
    east.use_tls(lab.authority)
    west.use_tls(lab.authority)
    west.add_user("from-east", "ship", **user)
    return east, west


def log_in_by_password(west):
    return {"user": "from-east", "password_file": str(west.password_file("from-east"))}


@pytest.mark.parametrize("by_certificate", [False, True])
def test_a_site_ships_over_tls_with_a_login(lab, by_certificate):
    east, west = secure_pair(lab, **({"certificate_name": "east"} if by_certificate else {}))
    east.add_destination("west", west.url, **({} if by_certificate else log_in_by_password(west)))
    lab.start(east, west)

    east.redis.set("k", "v")
    eventually(lambda: west.redis.get("k"), b"v")


def test_a_wrong_password_is_named_and_never_shown_and_a_reload_mends_it(lab):
    east, west = secure_pair(lab)
    file = lab.folder / "password"
    file.write_text("a-wrong-secret")
    east.add_destination("west", west.url, user="from-east", password_file=str(file))
    lab.start(east, west)

    east.redis.set("k", "v")
    eventually(lambda: "the login is refused" in status_text(east))
    assert west.redis.get("k") is None
    assert "a-wrong-secret" not in east.log + west.log + str(east.status())

    file.write_bytes(b"\xef\xbb\xbfpassword-of-from-east\r\n")
    east.api("POST", "/v1/reload")
    eventually(lambda: west.redis.get("k"), b"v")


@pytest.mark.parametrize("flaw", ["authority", "address"])
def test_a_destination_with_the_wrong_certificate_gets_nothing_until_it_is_replaced(lab, flaw):
    east, west = secure_pair(lab)
    good = dict(west.config["tls"])
    other = Authority(lab.folder, "other")
    wrong = other.issue("west") if flaw == "authority" else lab.authority.issue("w", "127.0.0.2")
    west.config["tls"].update(cert=str(wrong.cert), key=str(wrong.key))
    east.add_destination("west", west.url, **log_in_by_password(west))
    west.launch()
    eventually(lambda: "ready for clients" in west.log)

    east.start().redis.set("k", "v")
    eventually(lambda: "certificate" in status_text(east))
    assert east.metric("shipped_bytes_total") == 0

    west.config["tls"] = good
    west.hang_up()
    eventually(lambda: east.metric("shipped_records_total"), 1)
    assert west.redis.get("k") == b"v"


def test_a_key_of_another_certificate_is_a_mistake_in_the_file(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    site.config["tls"]["key"] = str(lab.authority.issue("west").key)

    result = lab.cli("check-config", site.write_config(), expect=2)
    line = site.config_path.read_text().splitlines().index(f"  key: {site.config['tls']['key']}")
    assert result.stderr.startswith(f"{site.config_path}:{line + 1}: `key`: the key does not")


def test_data_files_are_private(lab):
    east, _ = lab.mesh("east", "west")
    east.write({f"k:{n}": bytes(1000) for n in range(5000)})
    east.stop()

    paths = [east.data_dir, *east.data_dir.rglob("*")]
    assert any(path.suffix == ".summary" for path in paths)
    assert [path for path in paths if stat.S_IMODE(path.stat().st_mode) & 0o077] == []
