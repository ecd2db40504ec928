"""Headless Chromium, for the report page's tests, benchmark and screenshot."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, expect, sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")
MISSING = f"no Chromium: none of {', '.join(NAMES)} is on PATH, and PP_EBM_CHROMIUM names no other"


def find_chromium() -> str | None:
    return next(filter(None, map(shutil.which, (os.environ.get("PP_EBM_CHROMIUM", ""), *NAMES))), None)


@contextmanager
def chromium() -> Iterator[Browser]:
    if not (path := find_chromium()):
        raise SystemExit(MISSING)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])


def settle(page: Page) -> None:
    """Wait until the report has drawn all that is in view."""
    expect(page.locator("#viewer")).to_have_attribute("aria-busy", "false", timeout=60_000)
