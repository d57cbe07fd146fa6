"""The status page, in real Chromium."""

import re

import pytest
from harness import eventually, record_path
from harness.browser import running_chromium
from harness.cluster import Cluster
from harness.disks import FaultyDisk
from harness.streams import some_records, wait_shipped
from harness.waiting import PATIENCE_SECONDS
from playwright.sync_api import expect

pytestmark = pytest.mark.slow
expect.set_options(timeout=PATIENCE_SECONDS * 1000)

PHONE = {"viewport": {"width": 320, "height": 640}, "is_mobile": True, "has_touch": True}

# The least contrast between any text and what is behind it, as WCAG reckons it.
LEAST_CONTRAST = """() => {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const paint = (colours) => {
    for (const colour of colours) {
      canvas.fillStyle = colour;
      canvas.fillRect(0, 0, 1, 1);
    }
    const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((byte) =>
      byte <= 10 ? byte / 255 / 12.92 : ((byte / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const behind = (element) =>
    element ? [...behind(element.parentElement), getComputedStyle(element).backgroundColor] : [];

  const texts = [...document.querySelectorAll("body *:not(svg *)")].filter((element) =>
    element.checkVisibility() && [...element.childNodes].some((node) => node.data?.trim()));
  return Math.min(...texts.map((element) => {
    const ratio = paint(behind(element)) / paint([getComputedStyle(element).color]);
    return Math.max(ratio, 1 / ratio);
  }));
}"""


@pytest.fixture(scope="module")
def browser():
    with running_chromium() as chromium:
        yield chromium


@pytest.fixture
def visit(browser, lab):
    """Opens a site's page. Afterwards no script may have failed, or asked any other place."""
    contexts, faults = [], []

    def open_page(site, **options):
        def check_request(request):
            if not request.url.startswith(f"{site.url}/"):
                faults.append(request.url)

        def check_message(message):
            if "Content Security Policy" in message.text:
                faults.append(message.text)

        contexts.append(browser.new_context(**options))
        page = contexts[-1].new_page()
        page.on("pageerror", faults.append)
        page.on("request", check_request)
        page.on("console", check_message)
        page.goto(site.url)
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert faults == []


def ask(page, key):
    page.get_by_label("Key", exact=True).fill(key)
    page.get_by_role("button", name="Ask why").click()
    return page.locator("#answer")


def link(page, source, target):
    return page.locator(f'#map .link[data-from="{source}"][data-to="{target}"]')


def troubled_site(lab, name, absent):
    """It has a link that is up, one that is down, and tombstones."""
    site, west = lab.site(name, tomb_raider_eligible_age="1h"), lab.site("west")
    lab.join(site, west)
    lab.link(site, lab.site(absent))
    lab.start(site, west)
    site.write(some_records("user"))
    site.delete(["user:1", "user:2"])
    site.raid()
    return site


def test_it_follows_a_link_through_an_outage(lab, visit):
    east, west, north = lab.mesh("east", "west", "north")
    east.write(some_records("user", 1234))
    page = visit(east)
    expect(page.get_by_role("status")).to_have_text("Every destination is up to date")
    expect(page.locator("#figures .figure").first).to_have_text("1,234")
    expect(page.locator("#map .link")).to_have_count(6)
    expect(link(page, "east", "west")).to_contain_text("shipping · 0 s")

    west.stop()
    east.delete(["user:1", "user:2", "user:3"])
    east.raid()
    expect(page.get_by_role("status")).to_have_text("west is down")
    expect(page.locator("#findings")).to_contain_text(east.links["west"].url)
    expect(link(page, "east", "west")).to_contain_text(re.compile(r"down · [1-9]"))
    expect(link(page, "east", north.name)).to_contain_text("shipping")
    expect(page.locator('tr[data-name="west"] [data-label="Backlog"]')).to_have_text("3")
    expect(page.locator('[data-reason="not-shipped"] strong')).to_have_text("3")
    expect(page.locator("#lag .legend")).to_contain_text(re.compile(r"west[1-9]"))
    expect(page.locator("#throughput .trace")).to_have_count(4)

    answer = ask(page, "user:1")
    expect(answer).to_contain_text("not-shipped: west has not acknowledged it")
    expect(answer).to_contain_text("tombship retire west")

    west.start()
    wait_shipped(east)
    east.reap()
    expect(page.get_by_role("status")).to_have_text("Every destination is up to date")
    expect(page.locator('[data-reason="not-shipped"] strong')).to_have_text("0")
    expect(ask(page, "user:1")).to_contain_text("no record and no tombstone")
    expect(ask(page, "user:4")).to_contain_text("is a live record")


def test_keys_and_names_stay_text(lab, visit):
    markup = '<img src=x onerror="document.title=1"><b>&amp;'
    site = lab.site("east", tomb_raider_eligible_age="1h").start()
    spellings = {markup: markup, "../a b?c=%41#`x`": "../a b?c=%41#`x`", "é日本": "é日本"}
    spellings["a\u202eb"] = r"a\xe2\x80\xaeb"
    site.write(dict.fromkeys([*spellings, b"\x00\xff\\"], 1))
    site.delete([*spellings, b"\x00\xff\\"])

    page = visit(site)
    for key, spelling in spellings.items():
        expect(ask(page, key)).to_contain_text(f"{spelling} is a tombstone")
        expect(page.locator("#answer img, #answer b")).to_have_count(0)
    expect(ask(page, "..")).to_contain_text("a browser cannot ask for this key")
    expect(ask(page, "k" * 5000)).to_contain_text("Cannot tell: ")

    page.get_by_label("as a byte").check()
    expect(ask(page, r"\x00\xff\\")).to_contain_text("is a tombstone")
    expect(ask(page, r"\x0")).to_contain_text("a backslash in the key")

    # No node takes such names, but the page must not rest on that.
    status = site.status()
    stream = {"name": markup, "state": "stalled", "problem": markup, "ship_lag_seconds": 0}
    status["site"] = f"own {markup}"
    status["namespaces"][0].update(destinations=[stream], alarms=[markup])
    page.route("**/v1/status", lambda route: route.fulfill(json=status))
    expect(page.locator("#findings")).to_contain_text(f"{markup} is stalled. {markup}")
    expect(page.locator("h1")).to_have_text(f"own {markup}")
    expect(page.locator("main img, b")).to_have_count(0)


def test_it_is_readable_in_light_and_dark_and_fits_a_phone(lab, visit):
    site = troubled_site(lab, "e" * 63, "n" * 63)
    backgrounds = set()

    for options in ({"color_scheme": "light"}, {"color_scheme": "dark"}, PHONE):
        page = visit(site, **options)
        expect(ask(page, "user:1")).to_contain_text("too-young")
        expect(page.get_by_role("status")).to_contain_text("is down")

        assert page.evaluate(LEAST_CONTRAST) >= 4.5
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
        backgrounds.add(page.evaluate("getComputedStyle(document.body).backgroundColor"))
    assert len(backgrounds) == 2


def test_the_keyboard_reaches_everything(lab, visit):
    site = lab.site("east")
    site.add_namespace("carts", tomb_raider_eligible_age="1h")
    carts = site.start().client(db=1)
    carts.mset({"gone": 1, "here": 2})
    carts.delete("gone")
    page = visit(site)
    expect(page.get_by_role("status")).to_have_text("Ready, with no destinations")

    def tab_to(name):
        page.keyboard.press("Tab")
        expect(page.locator(f"#{name}")).to_be_focused()
        assert page.evaluate("getComputedStyle(document.activeElement).outlineStyle") == "solid"

    tab_to("namespace")
    page.keyboard.press("ArrowDown")
    expect(page.locator("#figures .figure").first).to_have_text("1")
    expect(page.locator("#tombstones .legend")).to_have_text("tombstones1")

    tab_to("freeze")
    page.keyboard.press("Space")
    expect(page.get_by_role("button", name="Freeze", pressed=True)).to_be_visible()

    for chart in ("lag", "throughput", "tombstones"):
        tab_to(chart)
    page.keyboard.press("Home")
    expect(page.locator("#tombstones .legend")).to_have_text(re.compile(r"tombstones0.*ago"))

    tab_to("key")
    page.keyboard.type("gone\n")
    expect(page.locator("#answer")).to_contain_text("too-young")


def test_it_says_when_the_node_is_gone_or_opening_and_recovers(lab, visit):
    site = lab.site("east", segment_size="4KiB", max_record_size="2KiB").start()
    site.write({f"k{number}": b"x" * 2000 for number in range(500)})
    page = visit(site)
    expect(page.locator("#figures .figure").first).to_have_text("500")

    site.stop()
    expect(page.get_by_role("status")).to_have_text("The node does not answer")
    expect(ask(page, "k1")).to_contain_text("Cannot tell: the node does not answer")

    with FaultyDisk(site).having("slow-reads"):
        site.launch()
        eventually(lambda: site.answers("/healthz"))
        expect(page.get_by_role("status")).to_have_text("The node serves no clients yet")
        expect(page.locator("#board")).to_be_hidden()
        site.kill()

    site.start()
    expect(page.get_by_role("status")).to_have_text("Ready, with no destinations")
    expect(page.locator("#board")).to_be_visible()


def test_it_works_over_tls_with_a_login_and_says_what_a_role_may_not_ask(lab, visit):
    site = lab.site("east", tomb_raider_eligible_age="1h")
    site.use_tls(lab.authority)
    answers = {"metrics": "Cannot tell: .*role", "read": "too-young"}
    passwords = {role: site.add_user(role, role) for role in answers}
    site.start().api("PUT", record_path("key"), {"bins": {"a": 1}})
    site.api("DELETE", record_path("key"))

    for role, answer in answers.items():
        login = {"username": role, "password": passwords[role]}
        page = visit(site, http_credentials=login, ignore_https_errors=True)
        expect(page.locator("#figures .figure").nth(1)).to_have_text("1")
        expect(ask(page, "key")).to_contain_text(re.compile(answer))


def test_kafka_is_drawn_as_kafka(lab, visit):
    site = lab.site("east")
    site.add_feed(lab.address(), "changes")
    site.start().write({"key": 1})
    site.delete(["key"])

    page = visit(site)
    expect(page.locator('#map .place[data-name="events"]')).to_contain_text("Kafka")
    expect(link(page, "east", "events")).to_contain_text("down")
    expect(ask(page, "key")).to_contain_text("Repair the link to Kafka")


def test_its_files_come_with_a_policy_and_their_types(site):
    page = site.http("GET", "/")
    assert page.headers["Content-Type"] == "text/html; charset=utf-8"
    assert "default-src 'none'" in page.headers["Content-Security-Policy"]
    assert site.http("GET", "/page/main.js").headers["Content-Type"].startswith("text/javascript")
    assert site.http("GET", "/page/absent.js").status == 404


def test_it_follows_the_members_of_a_cluster_through_a_failover(lab, visit):
    east = Cluster(lab, "east", 2, rack="a").start()
    first, second = east.nodes
    east.write(some_records("user", 20))
    page = visit(first, **PHONE)
    row = page.locator('#members tr[data-name="east2"]')

    expect(page.locator("#findings")).to_have_text("Every copy in the cluster is in sync.")
    expect(row.locator('[data-label="Master"]')).to_have_text("128")
    expect(row.get_by_role("link")).to_have_attribute("href", second.url)
    mastered = second.redis.dbsize()
    expect(row.locator('[data-label="Records"]')).to_have_text(f"{mastered} + {20 - mastered}")

    second.kill()
    expect(page.locator("#headline")).to_have_text("The member east2 is down")
    expect(row.locator(".badge")).to_have_text("down")
    east.delete(["user:1"])
    expect(ask(page, "user:1")).to_contain_text("tombship cluster remove east2")
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
    assert page.evaluate(LEAST_CONTRAST) >= 4.5

    lab.etcd.kill()
    expect(page.locator("#headline")).to_have_text("This node has no lease, and serves no key")
