"""The pages, in a real browser."""

import shutil
from dataclasses import replace

import pytest

import darkpool_router as dr
from tests.jobs.markets import day_of, market_of

NAMES = ("<script>", "</script><img src=x onerror=alert(1)>", "<b>A&amp;B</b>", "=1+1")
CHARTS = {"backtest": 6, "fit": 4, "compare": 1, "pretrade": 3}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def results(browser):
    pools, both = dr.load_pools(), ["adaptive", "uniform"]
    renamed = tuple(replace(p, name=name) for p, name in zip(pools.pools, NAMES, strict=True))
    pools = replace(pools, name="<i>pools", pools=renamed)
    backtest = dr.backtest(pools=pools, policy=both, orders=8)
    market = market_of(day_of(symbol="<i>pools", secs=400))
    return {
        "backtest": backtest,
        "fit": dr.fit(backtest.children),
        "compare": dr.compare(pools, both, episodes=30, trials=4),
        "pretrade": dr.pretrade(**market, size=500, horizon=150, policy="uniform"),
    }


@pytest.mark.parametrize("job", CHARTS)
def test_a_page_draws_offline_fits_the_screen_and_keeps_names_as_text(
    browser, results, job, tmp_path
):
    page, file = browser.new_page(viewport={"width": 375, "height": 800}), tmp_path / "report.html"
    file.write_text(results[job].to_html(), encoding="utf-8")
    requests, problems = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(error))
    page.goto(file.as_uri())
    page.wait_for_function(f"document.querySelectorAll('.legend').length == {CHARTS[job]}")
    assert (requests, problems) == ([file.as_uri()], [])
    assert page.locator("details[open], img, b, i").count() == 0
    page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
    for width in (375, 1280):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.locator(".assumed").bounding_box()["y"] < 700  # on the first screen
    for name in NAMES if job in ("backtest", "fit") else ("<i>pools",):
        assert name in page.inner_text("body")
    assert "censored" not in " ".join(page.locator("table").all_inner_texts()).lower()
    if job == "backtest":
        assert set(NAMES) <= set(page.locator(".legendtext").all_text_contents())
    page.close()


def test_a_result_draws_itself_in_a_notebook_and_leaves_its_styles_alone(browser, results):
    page = browser.new_page()
    page.set_content(f"<h1>Notebook</h1>{results['compare']._repr_html_()}")
    page.frames[1].wait_for_function("document.querySelectorAll('.legend').length == 1")
    assert page.frames[1].inner_text("h1") == "Policies compared"
    assert page.evaluate("getComputedStyle(document.body).maxWidth") == "none"
    page.frames[1].wait_for_function("innerHeight == document.documentElement.offsetHeight")
    page.close()
