"""The report in headless Chromium. ``.ci/browser`` installs it, and names it in NETRISK_BROWSER."""

import os

import pytest

import netrisk as nr
from tests.conftest import ROOT
from tests.report.test_report import QUICK, small_market

BROWSER = os.environ.get("NETRISK_BROWSER")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
MARKUP = ["<img src=x onerror=\"document.title='ran'\">", "</script><script>document.title='ran'</script>"]
LONG = "東京海上 Allgemeine Rückversicherungsgesellschaftaufgegenseitigkeitundpartner Niederlassung " * 2
pytestmark = [
    pytest.mark.skipif(not BROWSER, reason="run .ci/browser"),
    pytest.mark.filterwarnings("ignore::netrisk.ReliabilityWarning"),
]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=BROWSER, args=QUIET)


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    folder, europe = tmp_path_factory.mktemp("reports"), nr.load(ROOT / "examples/europe.toml")
    nr.default_risk(europe, europe.insurers, at_least=5, **QUICK).save_report(folder / "europe.html")
    for name, names in {"small": ["Alder"], "markup": MARKUP, "long": [LONG.strip(), f"{LONG}Re"]}.items():
        nr.default_risk(small_market(*names), names[0], **QUICK).save_report(folder / f"{name}.html")
    return folder


@pytest.fixture
def visit(browser, reports):
    """Opens a report. An error in it, or a request for anything else, fails the test."""
    opened, requests, errors = [], [], []

    def open_report(name, **settings):
        page = browser.new_page(offline=True, **settings)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", errors.append)
        page.on("console", lambda message: errors.append(message.text))
        page.goto((reports / f"{name}.html").as_uri())
        opened.append(page)
        return page

    yield open_report
    assert (requests, errors) == ([page.url for page in opened], [])
    for page in opened:
        page.close()


def test_the_reader_steps_through_a_cascade(visit):
    section, seen = visit("small").locator("#scenarios"), []
    for _ in range(6):
        section.locator(".next").click()
        title = section.locator(".story li:visible b").inner_text()
        seen.append(
            (title, section.locator(".card:visible", has_text="Alder").locator(".reserve").inner_text())
        )
    assert seen == [
        ("Before.", "€50m"),
        ("The losses.", "−€70m"),
        ("The reinsurance.", "€30m"),
        ("The first failures.", "€30m"),
        ("The unpaid claims.", "−€30m"),
        ("The outcome.", "−€30m"),
    ]
    section.locator(".back").press("ArrowLeft")
    assert section.locator(".story li:visible b").inner_text() == "The unpaid claims."


def test_a_company_and_a_line_give_details_on_hover(visit):
    page = visit("small")
    page.locator("#scenarios .card:visible", has_text="Alder").hover()
    assert "Failed because of Re" in page.locator(".tip:visible").inner_text()
    page.locator("#scenarios .current path.unpaid").hover()
    assert page.locator(".tip:visible").inner_text() == "Not paid by Re to Alder: €60m"
    page.locator("#scenarios h2").hover()
    assert page.locator(".tip").is_hidden()


def test_tables_sort_by_value_and_by_name(visit):
    table, net = visit("europe").locator("#market table"), nr.load(ROOT / "examples/europe.toml")

    def sorted_by(title):
        table.get_by_role("button", name=title).click()
        return table.locator("tbody td:first-child").all_inner_texts()

    assert sorted_by("Company") == sorted(net.companies)
    assert [net.reserves[name] for name in sorted_by("Reserve")] == sorted(net.reserves.values())[::-1]
    assert [net.reserves[name] for name in sorted_by("Reserve")] == sorted(net.reserves.values())


def test_users_text_stays_text_in_the_script(visit):
    page = visit("markup", bypass_csp=True)  # The page's policy would hide a slip.
    page.locator("#scenarios .card.contagion:visible").hover()
    assert all(name in page.locator(".tip").inner_text() for name in MARKUP)
    page.locator("#market").get_by_role("button", name="Company").click()
    assert (page.locator("img").count(), page.locator("script").count()) == (0, 1)
    assert page.title() == f"Risk report: failure of {MARKUP[0]}"


@pytest.mark.parametrize("medium", ["no script", "print"])
def test_every_step_and_the_outcome_can_be_read_without_the_script(visit, medium):
    page = visit("small", java_script_enabled=medium == "print")
    if medium == "print":
        page.locator("#scenarios .next").click()
        page.emulate_media(media="print")
    assert page.locator("#scenarios .story li:visible").count() == 6
    assert page.locator("#scenarios .card:visible .reserve").all_inner_texts() == ["−€30m", "€50m", "−€60m"]
    assert not page.locator(".controls:visible").count()


@pytest.mark.parametrize("name", ["europe", "long"])
@pytest.mark.parametrize(("medium", "width"), [("screen", 1100), ("screen", 390), ("print", 688)])
def test_nothing_overflows_or_overlaps(visit, name, medium, width):
    """The widths are those of a laptop, a telephone, and A4 within the margins."""
    page = visit(name, viewport={"width": width, "height": 900})
    page.emulate_media(media=medium)
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    boxes = page.locator("#cascade .card:visible").evaluate_all(
        "cards => cards.map(card => card.getBoundingClientRect().toJSON())"
    )
    assert len(boxes) > 2
    for k, a in enumerate(boxes):
        for b in boxes[:k]:
            assert max(a["top"] - b["bottom"], b["top"] - a["bottom"], abs(a["x"] - b["x"]) - a["width"]) >= 0
