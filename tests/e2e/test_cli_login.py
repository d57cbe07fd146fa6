"""The command line, with logins and TLS."""

import os
import pty
import select
import subprocess

import pytest
from harness.certificates import Authority
from harness.site import run_binary
from harness.waiting import PATIENCE_SECONDS

PASSWORD = "password-of-ops"


@pytest.fixture
def guarded(lab):
    site = lab.site("east")
    site.use_tls(lab.authority)
    site.add_user("ops", "admin")
    site.add_user("app", "read", "write")
    site.add_user("robot", "admin", certificate_name="robot")
    return site.start()


def run(site, *arguments, expect=0, **variables):
    """With no variables but these. Returns all that it printed."""
    environment = {f"TOMBSHIP_{name.upper()}": str(value) for name, value in variables.items()}
    result = run_binary(site.binary, [*arguments, "--url", site.url], environment, expect)
    assert "password-of" not in result.stdout + result.stderr
    return result.stdout + result.stderr


def test_a_password_comes_from_a_file_a_pipe_or_the_environment(lab, guarded):
    ca, file = lab.authority.cert, guarded.password_file("ops")
    assert "reaped" in run(guarded, "raid", "--user", "ops", "--password-file", file, "--ca", ca)
    assert "reaped" in run(guarded, "raid", user="ops", password=PASSWORD, ca=ca)
    assert "reaped" in run(guarded, "raid", "--user", "ops", user="app", password_file=file, ca=ca)
    guarded.cli("raid", "--user", "ops", "--password-file", "/dev/stdin", input=PASSWORD)

    saved_on_windows = lab.folder / "password.txt"
    saved_on_windows.write_text(f"{PASSWORD}\r\n", encoding="utf-8-sig")
    guarded.cli("raid", "--user", "ops", "--password-file", saved_on_windows)


def test_a_terminal_is_asked_for_the_password_and_does_not_show_it(lab, guarded):
    near, far = pty.openpty()
    command = [guarded.binary, "raid", "--url", guarded.url, "--user", "ops"]

    def read_until(text):
        seen = b""
        while text not in seen:
            assert select.select([near], [], [], PATIENCE_SECONDS)[0], seen
            seen += os.read(near, 4096)
        return seen

    streams = {"stdin": far, "stdout": far, "stderr": far, "start_new_session": True}
    with subprocess.Popen([*command, "--ca", lab.authority.cert], **streams) as process:
        try:
            read_until(b"Password: ")
            os.write(near, f"{PASSWORD}\n".encode())
            assert PASSWORD.encode() not in read_until(b"reaped")
            assert process.wait(PATIENCE_SECONDS) == 0
        finally:
            process.kill()
            os.close(near)
            os.close(far)


def test_a_client_certificate_logs_in(lab, guarded):
    robot, ca = lab.authority.issue("robot"), lab.authority.cert
    assert "reaped" in run(guarded, "raid", "--cert", robot.cert, "--key", robot.key, "--ca", ca)

    both = lab.folder / "both.pem"
    both.write_text(robot.cert.read_text() + robot.key.read_text())
    guarded.url = guarded.url.removeprefix("https://")
    assert "reaped" in run(guarded, "raid", cert=both, ca=ca)


def test_a_refusal_says_what_is_missing(lab, guarded):
    ca = lab.authority.cert
    assert "needs a login; give --user" in run(guarded, "status", ca=ca, expect=1)
    wrong = {"user": "ops", "password": "password-of-nobody", "ca": ca}
    assert "no user ops with this password" in run(guarded, "status", **wrong, expect=1)

    app = {"user": "app", "password": "password-of-app", "ca": ca}
    assert "site east" in run(guarded, "status", **app)
    assert "admin" in run(guarded, "raid", **app, expect=1)


def test_the_node_is_verified_and_each_mistake_about_tls_is_named(lab, site, guarded):
    stranger = Authority(lab.folder, "stranger")
    assert "cannot trust" in run(guarded, "status", expect=1)
    assert "cannot trust" in run(guarded, "status", ca=stranger.cert, expect=1)
    by_other_name = guarded.url.replace("127.0.0.1", "localhost")
    assert "cannot trust" in guarded.cli("status", "--url", by_other_name, expect=1).stderr

    plain = guarded.url.replace("https:", "http:")
    assert "use https://" in lab.cli("status", "--url", plain, expect=2).stderr
    secure = site.url.replace("http:", "https:")
    assert "the node has `tls`" in lab.cli("status", "--url", secure, expect=1).stderr

    ca, robot, other = lab.authority.cert, lab.authority.issue("robot"), stranger.issue("robot")
    assert "--ca should name" in run(guarded, "status", ca=guarded.config_path, expect=2)
    mismatched = {"ca": ca, "cert": robot.cert, "key": other.key}
    assert "a certificate and its key" in run(guarded, "status", **mismatched, expect=2)
    assert "--cert" in run(guarded, "status", ca=ca, cert=other.cert, key=other.key, expect=1)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--password", "hunter2"], "give --password-file"),
        (["--password=hunter2"], "give --password-file"),
        (["--pass=hunter2"], "unknown option '--pass'"),
        (["--user", "ops:hunter2"], "a user's name alone"),
        (["--url", "http://ops:hunter2@{address}"], "must hold no login"),
        (["--user", "ops"], "needs a password"),
        (["--password-file", "/dev/null"], "needs --user"),
        (["--user", "ops", "--password-file", "/dev/null"], "should be the password"),
        (["--user", "ops", "--password-file", "absent"], "the password file absent: cannot open"),
        (["--ca", "/dev/null"], "need an https:// URL"),
        (["--url", "{address}", "--ca", "absent.crt"], "absent.crt"),
        (["--url", "{address}", "--key", "/dev/null"], "--key needs --cert"),
    ],
)
def test_wrong_usage_is_refused_and_no_password_is_repeated(lab, arguments, complaint):
    address = lab.address()
    result = lab.cli("status", *(word.format(address=address) for word in arguments), expect=2)
    assert complaint in result.stderr
    assert "hunter2" not in result.stderr
