"""The pages in Debian's Chromium, against the demo and against a collector with users."""

import re
from contextlib import closing

import pytest
from playwright.sync_api import expect

from bench.rig import wait_for
from collector.lab import encode as e
from tests.browser import DESKTOP, PHONE, chromium
from tests.screenshot import PAGES
from tests.support import BLUE, PE1, PE3, RD1, RD3, RED, G, Rig, S, ipmsi, join, need, spmsi
from tests.web_client import PASSWORD, Client, web_user

MARKUP = """<img src=x onerror="x()">'&</g>"""
_OVERFLOWING = """[...document.querySelectorAll(".box text")]
    .filter((text) => text.getBBox().width > text.parentNode.querySelector("rect").getBBox().width)
    .map((text) => text.textContent)"""
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    need("chromium")
    with chromium() as started:
        yield started


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("browser"))
    del rig.environment["MVPN_CONFIG"]
    try:
        rig.start("demo")
        wait_for(lambda: "2 critical" in Client(rig.web).get("/").text)
        yield rig
    finally:
        rig.stop()
    assert "Traceback" not in rig.log


@pytest.fixture
def visit(browser):
    """Opens a tab. None may log an error, open a dialog, or ask anything of another host."""
    contexts, complaints = [], []

    def open_tab(rig, user=None, may_fail=False, **options):
        base = f"http://{rig.web}/"
        credentials = {"http_credentials": {"username": user, "password": PASSWORD}} if user else {}
        contexts.append(browser.new_context(base_url=base, **{"viewport": DESKTOP} | credentials | options))
        page = contexts[-1].new_page()

        def on_console(message):
            is_expected = may_fail and message.text.startswith("Failed to load resource")
            if message.type in ("error", "warning") and not is_expected:
                complaints.append(message.text)

        page.on("console", on_console)
        page.on("pageerror", complaints.append)
        page.on("dialog", complaints.append)
        page.on("request", lambda request: request.url.startswith(base) or complaints.append(request.url))
        return page

    yield open_tab
    for context in contexts:
        context.close()
    assert complaints == []


def test_from_a_search_for_a_group_to_its_broken_step_by_keyboard(demo, visit):
    page = visit(demo)
    page.goto("/")
    page.keyboard.type("/232.2.2.2\n")
    stream = page.get_by_role("link", name="(203.0.113.20, 232.2.2.2)")
    expect(page.locator("#streams")).to_contain_text("broken")
    for _ in range(15):
        if not stream.evaluate("link => link === document.activeElement"):
            page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".steps .broken .head")).to_have_text(re.compile(r"pmsi\s*broken"))
    expect(page.locator(".advice")).to_have_text("What to do: check the VRF's provider tunnel there.")
    assert page.url.endswith("/stream?vrf=trading&source=203.0.113.20&group=232.2.2.2")
    page.locator(".diagram.wide a.broken").click()
    expect(page.locator("h1")).to_have_text("paris")


def test_a_change_appears_without_a_reload_and_leaves_what_was_typed(demo, visit):
    page = visit(demo)
    page.goto("/history?vrf=video")
    newest = page.locator("tbody tr").first.get_attribute("id")
    page.evaluate("window.isTheSame = true")
    page.get_by_label("group").fill("232.1")
    expect(page.locator("tbody tr").first).not_to_have_id(newest)
    expect(page.locator("tbody tr").first).to_contain_text("oslo")
    expect(page.get_by_label("group")).to_be_focused()
    expect(page.get_by_label("group")).to_have_value("232.1")
    assert page.evaluate("window.isTheSame")
    page.get_by_label("group").fill("232.1.1.1")
    page.keyboard.press("Enter")
    expect(page).to_have_url(re.compile(r"history\?vrf=video&group=232.1.1.1$"))


@pytest.mark.parametrize(("size", "scheme"), [(DESKTOP, "light"), (PHONE, "dark")], ids=["desktop", "phone"])
def test_every_page_fits_the_screen(demo, visit, size, scheme):
    page = visit(demo, viewport=size, color_scheme=scheme)
    for path in PAGES.values():
        assert page.goto(f"/{path}").ok
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"], path
        assert page.evaluate(_OVERFLOWING) == [], path
        assert page.locator(".diagram:visible").count() == (path.split("?")[0] in ("vpn", "stream"))
    red = int(re.search(r"\d+", page.evaluate("getComputedStyle(document.body).backgroundColor"))[0])
    assert (red < 128) == (scheme == "dark")


@pytest.fixture
def customers(make_rig):
    """Two VPNs with the same stream. The one that `customer` may see is named like markup."""
    vrfs = f"[[vrf]]\nname = '''{MARKUP}'''\nroute_targets = '{BLUE}'\n"
    vrfs += "description = '<script>x()</script>'\n"
    vrfs += f"[[vrf]]\nname = 'rival'\nroute_targets = '{RED}'\n"
    vrfs += f"[[pe]]\nname = '</text><b>'\naddresses = '{PE1}'\n"
    rig = make_rig(f"settle_seconds = 0\n{vrfs}{web_user('noc')}{web_user('customer', [MARKUP])}")
    with closing(rig.serve_web().start().peer()) as peer:
        theirs = ipmsi(rd="65000:21", targets=[RED], tunnel=None), join(rd="65000:21")
        peer.send_table(ipmsi(), ipmsi(PE3, RD3), spmsi(), join(), *theirs)
        wait_for(lambda: "sender-without-tunnel" in Client(rig.web, "noc").get("/").text)
        yield rig, peer


def test_a_confined_user_with_a_vrf_named_like_markup(customers, visit):
    rig, _ = customers
    noc, page = visit(rig, "noc"), visit(rig, "customer")
    for tab, rows in ((noc, 2), (page, 1)):
        tab.goto(f"/search?q={G}")
        expect(tab.locator("#streams tbody tr")).to_have_count(rows)
    page.get_by_role("link", name=MARKUP).click()
    expect(page.locator("h1")).to_have_text(MARKUP)
    expect(page.locator(".diagram.wide .title").first).to_have_text("</text><b>")
    for name in (f"({S}, {G})", "</text><b>", "Routes", "Tunnels", "History", "Findings", "VPNs", "Overview"):
        assert page.locator("main :is(img, b, script)").count() == 0 and "rival" not in page.content()
        page.locator(":is(nav, table, .advice, .diagram.wide) a").filter(has_text=name).last.click()
    expect(page.locator("#vpns")).to_contain_text(MARKUP)
    expect(page.locator(".heading .badge")).to_have_text("no findings")


def test_a_page_follows_a_fault_and_says_when_its_data_is_old_or_its_connection_lost(customers, visit):
    rig, peer = customers
    page = visit(rig, "noc", may_fail=True)
    page.goto(f"/search?q={G}")
    page.locator("#streams tr", has_text=MARKUP).locator("a.flow").click()
    expect(page.locator(".heading .badge")).to_have_text("ok")
    peer.send(e.withdraw(e.spmsi(RD1, S, G, PE1)), ipmsi(tunnel=None))
    expect(page.locator(".diagram.wide .box.broken")).to_have_count(2)
    same = (
        "async () => { const fresh = await (await fetch(location)).text(); return [document, new DOMParser()"
    )
    same += ".parseFromString(fresh, 'text/html')].map(one => one.querySelector('.columns').outerHTML) }"
    wait_for(lambda: len(set(page.evaluate(same))) == 1)
    rig.stop()
    expect(page.get_by_role("alert")).to_contain_text(
        "The connection to the collector is lost. This page shows"
    )
    rig.start("agent")
    expect(page.get_by_role("alert")).to_be_hidden()
    expect(page.locator("#caveats")).to_contain_text("o collector is writing to the store")
    expect(page.locator(".heading .badge")).to_have_text("cannot tell")
