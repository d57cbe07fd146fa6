"""Real Chromium, which `tests/tools/chromium` installs, driven by Playwright."""

import contextlib
import shutil
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

PROGRAM = "chromium-headless-shell"

# Playwright turns off Chromium's own traffic; no name resolves either, so all stays on loopback.
FLAGS = (
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)


@contextlib.contextmanager
def running_chromium() -> Iterator[Browser]:
    program = shutil.which(PROGRAM)
    assert program is not None, f"{PROGRAM} is missing; tests/tools/chromium installs it"

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=FLAGS)
        with contextlib.closing(browser):
            yield browser
