"""The site that `make site` has built, in a real browser. `make browser-test` runs this file."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from playwright.sync_api import expect

import qcore

ROOT = Path(__file__).parents[2]
MATHJAX = ROOT / "runs" / "mathjax" / "node_modules" / "mathjax"
SOURCES = [*ROOT.glob("docs/*.md"), *ROOT.glob("docs/site/*.rst"), *ROOT.glob("notebooks/*.ipynb")]
PAGES = ["index", *sorted(path.relative_to(ROOT).with_suffix("").as_posix() for path in SOURCES)]
# The text outside code and typeset mathematics.
PROSE = """() => {
    const copy = document.querySelector("article").cloneNode(true);
    copy.querySelectorAll("pre, code, script, style, mjx-container").forEach(part => part.remove());
    return copy.textContent;
}"""


@pytest.fixture(scope="module")
def site():
    """Its address. As on GitHub Pages, it is not at the root of its server."""
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=ROOT / "runs")) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}/site"
        server.shutdown()


@pytest.fixture
def phone(browser, site):
    """A narrow page that gets MathJax from the disk. Any other foreign file, missing file or error fails the test."""
    faults = []

    def serve(route):
        _, is_mathjax, file = route.request.url.partition("/mathjax@3.2.2/")
        if is_mathjax:
            route.fulfill(path=MATHJAX / file)
        else:
            faults.append(route.request.url)
            route.abort()

    page = browser.new_page(viewport={"width": 375, "height": 700})
    page.route(lambda url: not url.startswith(site), serve)
    page.on("pageerror", lambda error: faults.append(error))
    page.on("response", lambda response: response.ok or faults.append(response.url))
    yield page
    page.close()
    assert faults == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_reads_on_a_phone(name, site, phone):
    phone.goto(f"{site}/{name}.html")
    expect(phone.locator(".math:not(:has(mjx-container))")).to_have_count(0)
    expect(phone.locator("mjx-merror, .problematic")).to_have_count(0)
    assert [mark for mark in ("$", "**", "](", "\\", "`") if mark in phone.evaluate(PROSE)] == []
    assert phone.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert phone.evaluate("document.documentElement.scrollWidth") <= 375
    assert name == "index" or phone.locator(".sidebar-tree .current-page").count() == 1
    for solution in phone.locator("article details").all():
        expect(solution.locator("pre, p").first).to_be_hidden()
        solution.locator("summary").click()
        expect(solution.locator("pre, p").first).to_be_visible()


def test_the_search_finds_a_lesson_and_a_function(site, phone):
    for words, page in (("singular arc", "00b_pontryagin"), ("optimize_times", "api.html#qcore.optimize_times")):
        phone.goto(f"{site}/index.html")
        phone.locator(".nav-overlay-icon").click()
        phone.locator(".sidebar-search").fill(words)
        phone.locator(".sidebar-search").press("Enter")
        expect(phone.locator(f"#search-results a[href*='{page}']").first).to_be_visible()
        phone.wait_for_load_state("networkidle")


def test_the_reference_has_every_public_name_and_no_unfolded_type(site, phone):
    phone.goto(f"{site}/docs/site/api.html")
    documented = phone.locator("dt.sig").evaluate_all("all => all.map(each => each.id)")
    assert {f"qcore.{name}" for name in qcore.__all__ if callable(getattr(qcore, name))} <= set(documented)
    text = phone.locator("article").inner_text()
    assert "_SupportsArray" not in text and "_NestedSequence" not in text
