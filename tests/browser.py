"""Debian's Chromium under Playwright, for the tests and for the README's screenshot."""

import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

DESKTOP, PHONE = {"width": 1200, "height": 800}, {"width": 390, "height": 800}
# Chromium would otherwise call its maker, and take a proxy from the environment.
_QUIET = "--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"


@contextmanager
def chromium():
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=list(_QUIET))
        with closing(browser):
            yield browser
