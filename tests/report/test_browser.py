"""Every kind of page in real Chromium, at a desktop's width and a phone's."""

import json
import re

import pandas as pd
import pytest

# Each piece of text in a figure: its height on screen, and how far it passes the figure's side.
FIGURE_TEXT = """() => [...document.querySelectorAll("svg text")].map(text => {
    const box = text.getBoundingClientRect(), frame = text.ownerSVGElement.getBoundingClientRect();
    return {
        text: text.textContent,
        pixels: parseFloat(getComputedStyle(text).fontSize) * text.getScreenCTM().a,
        outside: Math.max(frame.left - box.left, box.right - frame.right),
    };
})"""


@pytest.fixture(scope="module")
def tab(browser):
    return browser.new_page()


@pytest.fixture
def opened(tab, saved):
    """Open a page, and afterwards require that it raised no complaint and fetched nothing."""
    events, allowed = [], ["data:"]
    listeners = {
        "console": lambda message: events.append(message.text),
        "pageerror": lambda error: events.append(str(error)),
        "dialog": lambda dialog: (events.append("dialog"), dialog.dismiss()),
        "request": lambda request: events.append(request.url),
    }

    def open_page(kind):
        allowed.append(saved(kind).as_uri())
        tab.goto(allowed[-1])
        return tab

    for event, listener in listeners.items():
        tab.on(event, listener)
    yield open_page
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert allowed[-1] in events
    assert [event for event in events if not event.startswith(tuple(allowed))] == []


def headlines(page):
    pairs = page.locator("[data-field]").evaluate_all(
        "all => all.map(each => [each.dataset.field, each.innerText])"
    )
    plain = str.maketrans({",": "", "%": "", "M": "e6"})
    return {field: float(text.translate(plain)) for field, text in pairs}


def test_a_page_fits_and_can_be_read(opened, kind):
    page = opened(kind)
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        texts = page.evaluate(FIGURE_TEXT)
        assert min(text["pixels"] for text in texts) >= 11
        assert [text for text in texts if text["outside"] > 4] == []
    ids = page.locator("[id]").evaluate_all("all => all.map(each => each.id)")
    assert len(ids) == len(set(ids))
    alternatives = page.locator("figure [role=img]").evaluate_all("a => a.map(e => e.ariaLabel)")
    sentences = page.locator("figcaption").all_inner_texts()
    assert len(alternatives) == len(sentences) == page.locator("svg").count()
    assert all(len(words.split()) >= 4 for words in [*alternatives, *sentences])
    assert not re.search(r"\b(nan|inf|NaT|None)\b", page.inner_text("body"))
    assert page.locator("script, b, i").count() == 0


@pytest.mark.parametrize("kind", ["fitted", "own", "no demand", "given", "uncertain", "seek"])
def test_headlines_are_those_of_the_summary(opened, saved, kind):
    summary = json.loads(saved(kind).with_name("summary.json").read_text())["resources"]["beds"]
    fields = ("initial_stock", "purchase_spend", "shortage", "peak_shortage")
    assert headlines(opened(kind)) == {f"beds.{f}": round(summary[f]) for f in fields}


@pytest.mark.parametrize(
    ("kind", "file", "expected"),
    [
        ("sweep", "summary.csv", lambda t: t.set_index("output")["q0.5"]),
        ("replay", "summary.csv", lambda t: t.set_index("policy").loc["plan"].add_prefix("beds.")),
        (
            "calibration",
            "fit.csv",
            lambda t: {"icu": 100 * (t.reported - t.fitted).abs().sum() / t.reported.sum()},
        ),
    ],
)
def test_other_headlines_are_those_of_their_files(opened, saved, kind, file, expected):
    shown, table = headlines(opened(kind)), expected(pd.read_csv(saved(kind).with_name(file)))
    assert shown
    assert shown == pytest.approx({field: table[field] for field in shown}, rel=5e-3, abs=0.05)


@pytest.mark.parametrize("kind", ["fitted", "own", "calibration", "sweep", "backtest"])
def test_names_stay_text(opened, kind, regions):
    page = opened(kind)
    assert all(region in page.inner_text("body") for region in regions)
    if kind in ("fitted", "own", "calibration"):
        drawn = " ".join(text["text"] for text in page.evaluate(FIGURE_TEXT))
        assert all(start in drawn for start in ("$x_1$", "<script>", '_北京 & id="x"'))
