"""A standing consortium's pages in Chromium: first with played sites, then with real processes."""

import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import numpy as np
import pytest

from dnadmm.base.spreadsheets import to_csv
from dnadmm.net.wire.standing import Step
from harness.standing import Standing
from tests.dashboard.boards import MARKUP, model
from tests.dashboard.consortia import SITES, standing
from tests.dashboard.test_cookie import proxy
from tests.dashboard.test_page import forgive_refused_connections, sees, sees_state

pytestmark = pytest.mark.browser


@pytest.fixture
def played(tmp_path, page):
    with standing(tmp_path) as played:
        yield played
        page.goto("about:blank")


def row(key):
    return f'tr[data-key="{key}"]'


def listed(page):
    return page.locator("#study-rows tr").evaluate_all("rows => rows.map((row) => row.dataset.key)")


def test_an_empty_list_says_what_to_do_and_fills_as_sites_and_studies_come(page, played):
    page.goto(played.url)
    sees(page, "#none-yet", "dnadmm submit")
    sees(page, row("north"), "Not seen yet")
    assert not page.locator("#search").is_visible()

    played.seat("north", "heart")
    played.seat("east", "heart", connected=False)
    refused = played.say(played.submit("ben"), Step.REFUSED, "east", reason="it offers no column 'x'")
    going = played.start(played.submit(masked=False))
    asked = played.say(played.submit(formula="y ~ z"), Step.ASKING, "north")
    sees(page, row(asked), "waiting for approval at north")
    assert listed(page) == [going, asked, refused]
    sees(page, row(going), f"{going} · heart · unmaskedRunningananorth, east, south")
    sees(page, row(refused), "Refusedeast refuses the study: it offers no column 'x'ben")
    sees(
        page, row("north"), "heart 2 columns, masked onlyLinear regression: y ~ x1 study awaits its approval"
    )
    sees(page, row("east"), "Awaylast seen")
    assert not page.locator("#none-yet").is_visible()


def test_focus_selection_and_the_search_survive_rows_that_come_and_move(page, played):
    first = played.submit()
    second = played.cancel(played.submit())
    page.goto(played.url)
    page.get_by_label("Search studies").fill("ana")
    page.locator(f"{row(first)} a").focus()
    page.locator(f"{row(first)} code").evaluate("code => getSelection().selectAllChildren(code)")
    played.submit("ben")
    third = played.submit()
    played.cancel(first)
    sees(page, row(first), "Cancelled")
    assert listed(page) == [third, second, first]
    assert page.evaluate("[document.activeElement.getAttribute('href'), String(getSelection())]") == [
        f"studies/{first}/",
        first,
    ]

    page.get_by_role("button", name="In progress").press("Enter")
    assert listed(page) == [third]
    page.locator(f"{row(third)} a").focus()
    played.cancel(third)
    sees(page, row(third), "Cancelled")  # it stays for as long as the reader is on it
    page.keyboard.press("Enter")
    sees(page, "#verdict", "Cancelledana cancelled the study")
    page.go_back()
    sees(page, "#studies-note", "No study matches")
    assert page.get_by_label("Search studies").input_value() == "ana"


def test_a_studys_page_follows_it_from_approval_to_after_it_has_left_the_queue(page, played):
    ahead = played.start(played.submit("ben"))
    own = played.say(played.say(played.submit(publish=True), Step.WILLING, "north"), Step.ASKING, "east")
    page.goto(f"{played.url}studies/{own}")
    sees(page, "#verdict", "Needs approvalWaiting for approval at east")
    sees(page, "#callouts", "dnadmm site approve")
    sees(page, "#entry", "Submitted by ana")
    for name, state in zip(SITES, ("Willing", "Awaiting approval", "Awaited"), strict=True):
        sees_state(page, name, state)
    assert not page.locator("#progress").is_visible()
    played.say(own, Step.WILLING)
    sees(page, "#verdict", "QueuedWaiting for its sites to finish other studies")
    played.finish(ahead)
    sees_state(page, "south", "Reading")
    played.finish(played.start(own), model({"x": 2.5}))
    sees(page, "#coefficients", "x2.5")
    with page.expect_download() as download:
        page.get_by_text("Model (JSON)").click()
    assert "2.5" in download.value.path().read_text()

    page.get_by_role("link", name="All studies").click()
    page.locator(f"{row(ahead)} a").click()
    sees(page, "#certificate", "The model is sealed for ben")
    assert not page.locator("#coefficients").is_visible()


def test_anybodys_text_stays_text_in_its_order_and_fits_a_phone(page, tmp_path):
    site, analyst, table = "W" * 63, "M" * 63, "T" * 63
    page.set_viewport_size({"width": 360, "height": 700})
    with standing(tmp_path, (site, "__proto__", "south"), (analyst,)) as played:
        played.seat(site, MARKUP * 20, *map(str, range(20)))
        formula = f"y ~ `<script>alert(1)</script>` + `a\u202eb` + {'W' * 150}"
        played.start(played.submit(analyst, table, formula=formula))
        refused = played.submit(analyst, table, formula=formula)
        played.say(refused, Step.REFUSED, site, reason=f"\u2067{MARKUP * 50}")
        for path in ("", f"studies/{refused}/"):
            page.goto(played.url + path)
            sees(page, "body", r"`<script>alert(1)</script>` + `a\u202eb`")
            sees(page, "main", rf"refuses the study: \u2067{MARKUP}")
            assert page.locator("img, header script, main script").count() == 0
            assert not {"\u202e", "\u2067"} & set(page.locator("body").inner_html())
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        sees(page, "#verdict h2", "Refused")
        sees_state(page, site, "Refused")
        page.goto("about:blank")


@pytest.mark.slow
def test_a_page_out_of_view_gives_up_its_connection_and_catches_up(page, played):
    def hide(hidden):
        page.evaluate(f"Object.defineProperty(document, 'hidden', {{ value: {hidden}, configurable: true }})")
        page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")

    page.goto(played.url)
    sees(page, "#connection", "Live")
    with page.expect_event("requestfailed"):
        hide("true")
    sees(page, "#connection", "Paused")
    study_id = played.submit()
    hide("false")
    sees(page, row(study_id), "Waiting for sites")


@pytest.mark.slow
def test_among_200_studies_those_in_progress_come_first_and_any_can_be_found(page, played):
    oldest = played.submit()
    ended = [played.cancel(played.submit(("ana", "ben")[at % 2], formula=f"y ~ x{at}")) for at in range(199)]
    page.goto(played.url)
    sees(page, "#studies-note", "Showing 50 of 200")
    assert listed(page) == [oldest, *ended[:-50:-1]]
    for _ in range(2):
        page.get_by_role("button", name="Show more").press("Enter")
    assert listed(page) == [oldest, *ended[::-1]]
    assert page.evaluate("document.activeElement.closest('tr').sectionRowIndex") == 150
    for search, found in ((ended[3][:8].upper(), [ended[3]]), ("ben x19", [*ended[197:190:-2], ended[19]])):
        page.get_by_label("Search studies").fill(search)
        assert listed(page) == found


@pytest.mark.slow
def test_of_many_sites_those_that_are_away_come_first_and_any_can_be_found(page, tmp_path):
    with standing(tmp_path, [f"site-{at}" for at in range(250)]) as played:
        played.seat("site-240")
        played.seat("site-240", connected=False)
        played.seat("site-0", "heart")
        page.goto(played.url)
        sees(page, "#members-note", "Showing 200 of 250 sites")
        assert page.locator("#member-rows th").first.text_content() == "site-240"
        page.get_by_label("Filter sites").fill("heart")
        assert page.locator("#member-rows th").all_text_contents() == ["site-0"]
        page.goto("about:blank")


@pytest.mark.slow
def test_behind_a_prefix_a_studys_link_with_the_token_opens_every_page_with_one_cookie(browser, tmp_path):
    with (
        standing(tmp_path / "state", token_file=tmp_path / "token") as played,
        proxy(tmp_path / "certs", {"heart": played.url}) as origin,
        browser.new_context(ignore_https_errors=True) as context,
    ):
        page, one, other = context.new_page(), played.submit(), played.cancel(played.submit())
        page.goto(f"{origin}/heart/studies/{one}/?{urlsplit(played.url).query}")
        sees(page, "#verdict", "Waiting for north, east, south to answer")
        assert page.url == f"{origin}/heart/studies/{one}/"
        page.get_by_role("link", name="All studies").click()
        page.locator(f"{row(other)} a").click()
        sees(page, "#verdict", "Cancelled")
        assert [(cookie["path"], cookie["secure"]) for cookie in context.cookies()] == [("/heart", True)]


@pytest.mark.slow
def test_real_sites_are_followed_through_an_approval_a_result_and_a_restart(page, tmp_path):
    random = np.random.default_rng(0)
    for name in SITES:
        x = random.normal(size=(60, 2))
        rows = np.column_stack([x, x @ [2, -1] + random.normal(size=60)]).tolist()
        (tmp_path / f"{name}.csv").write_text(to_csv([["a", "b", "y"], *rows]))
    with Standing(tmp_path, SITES, "aby") as real, ThreadPoolExecutor() as aside:  # the browser has this loop
        real.terms("east", {"approve": "ask"})
        coordinator = real.up().running["coordinator"]
        coordinator.says(f"dashboard: http://{real.dashboard}/")
        page.goto(f"http://{real.dashboard}/")
        sees(page, "#verdict", "Ready for studies")
        sees(page, row("east"), "trial 3 columns, on approval")

        study_id = aside.submit(real.submit, formula="y ~ a + b", masked=True).result()
        sees(page, row(study_id), "waiting for approval at east")
        page.locator(f"{row(study_id)} a").click()
        sees_state(page, "east", "Awaiting approval")
        assert real.site("approve", "east", study_id).returncode == 0
        sees(page, "#certificate", "The model is sealed for ana")
        _, fitted = aside.submit(real.result, study_id).result()
        assert f"{fitted.coefficients['a']:.6f}"[:6] not in page.content()
        assert page.request.get(f"{page.url}model.json").status == 404

        table = aside.submit(real.submit, describe=True, masked=True).result()
        page.goto(f"http://{real.dashboard}/studies/{table}/")
        sees_state(page, "east", "Awaiting approval")
        assert real.site("approve", "east", table).returncode == 0
        sees(page, "#verdict", "Finished")
        sees(page, "#certificate", "The table is sealed for ana")
        assert not page.locator("#tables").is_visible()

        page.get_by_role("link", name="All studies").click()
        sees(page, row(study_id), "Converged")
        sees(page, row(table), "Finished")
        real.running["south"].kill()
        sees(page, row("south"), "Away")
        assert page.errors == []
        coordinator.signal(signal.SIGTERM)
        sees(page, "#offline", "The coordinator has gone")
        coordinator.status()
        real.up("coordinator")
        sees(page, "#connection", "Live")
        page.locator(f"{row(study_id)} a").click()
        sees(page, "#certificate", "Certified")
        page.goto("about:blank")
        forgive_refused_connections(page)
