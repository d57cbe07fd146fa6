"""What `cmake --install` and the Debian package put on a machine."""

import os
import re
import shutil
from pathlib import Path

import pytest
from harness.project import ROOT, TOOLS, run

UNIT = "usr/lib/systemd/system/tombship.service"
EXPOSURE_MAX_PERCENT = 20


def commands_of(binary: Path) -> list[str]:
    table = re.search(r"^Commands:\n(.*?)\n\n", run(binary, "--help"), re.MULTILINE | re.DOTALL)[1]
    commands = [row.split()[0] for row in table.splitlines()]
    assert {"serve", "why", "inspect"} < set(commands)
    return commands


def options_of(binary: Path, command: str) -> list[str]:
    return re.findall(r"^  (--[\w-]+)", run(binary, command, "--help"), re.MULTILINE)


def complete(binary: Path, *words: str) -> list[str]:
    script = """
        source "$0"
        function=$(complete -p tombship | grep -oP '(?<=-F )\\S+')
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        $function
        echo "${COMPREPLY[@]}"
    """
    return run(
        "bash", "-c", script, ROOT / "deploy/package/completion.bash", binary, *words
    ).split()


def test_completion_offers_every_command_and_its_options(binary):
    assert complete(binary, "") == commands_of(binary)
    for command in commands_of(binary):
        assert complete(binary, command, "--") == options_of(binary, command)

    assert complete(binary, "tru") == ["truncate", "trust-clock"]
    assert complete(binary, "--v") == ["--version"]
    assert complete(binary, "ship", "re") == ["resume", "rewind", "reconcile", "refill"]
    assert complete(binary, "check-config", "") == []
    assert complete(binary, "serve", "--config", "") == []
    assert complete(binary, "nonsense", "--") == []


def test_install_puts_a_working_program_and_its_manual_under_any_prefix(binary, tmp_path):
    run("cmake", "--install", binary.parent, "--prefix", tmp_path)

    assert run(tmp_path / "bin/tombship", "--version") == run(binary, "--version")
    unit = (tmp_path / "lib/systemd/system/tombship.service").read_text()
    assert f"\nExecStart={tmp_path}/bin/tombship serve " in unit
    for path in ("bash-completion/completions/tombship", "doc/tombship/configuration.md"):
        assert (tmp_path / "share" / path).is_file()


def test_the_man_page_has_every_word_of_every_commands_help(binary):
    page = binary.with_name("tombship.1")
    assert run("groff", "-man", "-Tascii", "-ww", "-z", page) == ""

    text = run("groff", "-man", "-Tascii", "-P-cbou", "-rLL=1000n", page)
    for command in commands_of(binary):
        help_text = re.sub(r"(?m)^(Usage|Options|Examples):", "", run(binary, command, "--help"))
        assert " ".join(help_text.split()) in " ".join(text.split())


def build_package(folder: Path) -> Path:
    """From a clone of a repository that has the working tree, committed or not."""
    origin, clone = folder / "origin.git", folder / "a clone"
    git = ("git", "--git-dir", origin, "--work-tree", ROOT)
    run("git", "init", "--bare", origin)
    run(*git, "add", "--all", cwd=ROOT)
    run(*git, "-c", "user.name=test", "-c", "user.email=test@localhost", "commit", "-m", "All")
    run("git", "clone", origin.as_uri(), clone)

    run("cmake", "-S", ".", "-B", "build", "-DCMAKE_BUILD_TYPE=Release", cwd=clone)
    run("cmake", "--build", "build", "--parallel", os.cpu_count(), cwd=clone)
    run("cpack", "-G", "DEB", cwd=clone / "build")

    (built,) = clone.glob("build/*.deb")
    package = Path(shutil.move(built, folder))
    shutil.rmtree(clone)
    return package


def check_dependencies(package: Path, program: Path) -> None:
    depends = run("dpkg-deb", "--field", package, "Depends")
    named = {entry.split()[0] for entry in depends.split(",")}
    needed = re.findall(r"NEEDED\s+(\S+)", run("objdump", "--private-headers", program))
    assert "libcurl.so.4" in needed

    for library in needed:
        owners = set(re.findall(r"(?m)^[^:]+", run("dpkg-query", "--search", f"*/{library}")))
        assert owners & named, f"{library} is in none of: {depends}"
    assert not [name for name in named if name.endswith("-dev")]


def check_nothing_starts(package: Path, root: Path) -> None:
    scripts = root.with_name("control")
    run("dpkg-deb", "--control", package, scripts)
    text = "".join(path.read_text() for path in sorted(scripts.glob("p[or]*")))

    assert set(re.findall(r"systemctl ([\w-]+)", text)) == {"daemon-reload", "disable"}
    assert not [path for path in root.rglob("*") if path.suffix in (".wants", ".preset")]


def check_unit(root: Path) -> None:
    """Under `root`, the unit finds the packaged binary, and the targets that it names."""
    systemd = TOOLS / "systemd"
    shutil.copytree(systemd / "lib/systemd/system", root / "lib/systemd/system", symlinks=True)
    (root / "bin").mkdir()
    shutil.copy("/bin/sh", root / "bin")

    analyze = systemd / "usr/bin/systemd-analyze"
    assert run(analyze, "verify", "--man=no", f"--root={root}", root / UNIT) == ""
    run(analyze, "security", "--offline=yes", f"--threshold={EXPOSURE_MAX_PERCENT}", root / UNIT)


@pytest.mark.slow
def test_the_package_of_a_clone_is_complete_and_runs_the_demo_elsewhere(tmp_path):
    package = build_package(tmp_path)
    root = tmp_path / "root"
    run("dpkg-deb", "--extract", package, root)
    program = root / "usr/bin/tombship"

    check_dependencies(package, program)
    check_nothing_starts(package, root)
    check_unit(root)
    run(program, "check-config", root / "usr/share/tombship/examples/single.yaml")
    assert (root / "usr/share/man/man1/tombship.1").is_file()

    assert "tombstone" in run(program, "demo", cwd=root)
