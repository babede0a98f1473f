"""The page in Chromium: first with real processes, then with made-up boards."""

import json
import math
import signal
import time
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest

import dnadmm
from coordinator.board import Board, SiteState
from coordinator.dashboard.report import save_report
from dnadmm.analyses.model.document import PenaltyPath, Uncertainties, Uncertainty
from dnadmm.analyses.model.file import read_model
from dnadmm.base.ending import Ending, Status
from dnadmm.base.spreadsheets import to_csv
from harness.cluster import Cluster
from tests.dashboard.boards import MARKUP, finish, get, model, point, routed, running, served, waiting
from tests.sites import clinic_rows

pytestmark = pytest.mark.browser

NAMES = ("north", "__proto__", "south")


def sees(page, selector, text):
    page.locator(selector).filter(has_text=text).first.wait_for()


def sees_state(page, name, state):
    sees(page, f'#agents tr[data-name="{name}"]', state)


def sites(page):
    return page.locator("#agents tbody th").all_text_contents()


def first_check(page):
    page.locator("#residuals").wait_for()
    page.locator("#residuals").press("Home")
    return page.locator("#residuals .tip strong").text_content()


def forgive_refused_connections(page):
    """Chromium itself logs each attempt to reach a coordinator that has gone."""
    page.errors[:] = [error for error in page.errors if "net::ERR_CONNECTION_REFUSED" not in error]


@pytest.mark.slow
def test_a_real_run_is_followed_from_waiting_through_a_killed_agent_to_converged(page, tmp_path):
    random = np.random.default_rng(0)
    for name in NAMES:
        x = random.normal(size=(60, 3))
        rows = np.column_stack([x, x @ [2, -1, 0.5] + random.normal(size=60)]).tolist()
        (tmp_path / f"{name}.csv").write_text(to_csv([[MARKUP, "__proto__", "</script>", "y"], *rows]))
    with Cluster(tmp_path) as cluster:
        slow = {"method": "paper", "pace": 0.06}  # so that seconds lie between the first check and the last
        coordinator = cluster.coordinator("--stay", agents=NAMES, target="y", publish=True, **slow)
        north, _ = map(cluster.agent, NAMES[:2])
        coordinator.says("dashboard: ")
        page.goto(f"http://{cluster.dashboard}/")
        sees(page, "#verdict", "2 of 3 sites ready; waiting for south")
        sees_state(page, "south", "Awaited")

        cluster.agent("south")
        before = first_check(page)
        north.kill()
        sees_state(page, "north", "Gone")
        sees(page, "#callouts", "north has gone")
        sees(page, "#verdict", "Held up")
        sees(page, "#graph-legend", "2 links down")

        page.reload()
        assert first_check(page) == before

        cluster.again(north)
        sees(page, "#verdict", "Converged")
        sees(page, "#certificate", "Certified")
        columns = ["(intercept)", MARKUP, "__proto__", "</script>"]
        assert page.locator("#coefficients tbody th").all_text_contents() == columns
        assert page.locator("img").count() == 0
        with page.expect_download() as download:
            page.get_by_text("Model (JSON)").click()
        assert list(json.loads(download.value.path().read_text())["coefficients"]) == columns[1:]
        assert page.errors == []

        coordinator.signal(signal.SIGTERM)
        sees(page, "#offline", "The coordinator has gone")
        sees(page, "#verdict", "Converged")
        page.goto("about:blank")
        forgive_refused_connections(page)


def test_the_page_keeps_the_result_retries_rarely_and_picks_up_after_a_restart(page):
    board, attempts = running(), []
    page.clock.install()
    with served(board) as url:
        page.goto(url)
        sees(page, "#verdict", "Running")
        finish(board, model({"a": 1.0}))
    sees(page, "#offline", "final state")
    sees(page, "#certificate", "stays with the sites")
    page.on("request", lambda request: attempts.append(request))
    for _ in range(30):
        page.clock.run_for(2_000)
    assert 1 <= len(attempts) <= 8
    with served(waiting(("new",)), urlsplit(url).netloc):
        while sites(page) != ["new"]:
            page.clock.run_for(1_000)
        assert page.locator("#offline").text_content() == ""
        assert not page.locator("#result").is_visible()
        page.goto("about:blank")
    forgive_refused_connections(page)


def test_the_token_leaves_the_address_bar_and_outlasts_a_reload(page, tmp_path):
    with served(running(), token_file=tmp_path / "token") as url:
        page.goto(url)
        sees(page, "#connection", "Live")
        assert "token" not in page.url
        page.reload()
        sees(page, "#connection", "Live")


def test_values_are_read_and_sites_sorted_by_pointer_and_by_keyboard(page):
    board = running(50)
    board.sites["site-30"].state, board.sites["site-7"].rows = SiteState.GONE, 5_000
    with served(board) as url:
        page.goto(url)
        page.locator("#residuals").hover()
        sees(page, "#residuals .tip", "Round 20")
        page.locator("#residuals").press("End")
        sees(page, "#residuals .tip", "Round 40Optimality residual1e−4")
        assert sites(page)[0] == "site-30"
        page.get_by_role("button", name="Rows").press("Enter")
        assert sites(page)[0] == "site-7"
        page.keyboard.press("Enter")
        assert sites(page)[-1] == "site-7"
        page.get_by_label("Filter sites").fill("gone")
        assert sites(page) == ["site-30"]


@pytest.mark.slow
@pytest.mark.parametrize("agents", [1, 200])
def test_a_failure_with_odd_numbers_and_long_markup_fits_a_phone(page, agents):
    board = running(agents, features=[MARKUP * 5], topology="star")
    board.history += [point(at, odd) for at, odd in enumerate([0.0, 1e308, math.inf, math.nan], start=41)]
    board.ending = Ending(Status.FAILED, MARKUP * 9, "site-1")
    board.note("</script><!--data-->" + "x" * 300)
    page.set_viewport_size({"width": 360, "height": 700})
    with served(board) as url:
        page.goto(url)
        sees(page, "#verdict", f"Failed at site-1{MARKUP}")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert "NaN" not in page.locator("main").inner_html()


def test_the_report_stands_alone_with_an_unpublished_model_and_its_path(page, tmp_path):
    name, requests = f"</script><!--script-->{MARKUP}", []
    steps = {"l1": [1, 0.1, 0.01], "validation_loss": [3, 1, 2], "standard_error": [0.2] * 3}
    choice = {"chosen": 0.1, "minimum": 0.1, "one_standard_error": 1}
    path = PenaltyPath(**steps, **choice, intercept=[0] * 3, coefficients={name: [0, 2, 3]})
    interval = Uncertainty(standard_error=0.5, low=1, high=3, p_value=0.04)
    inference = Uncertainties(intercept=interval, coefficients={name: interval})
    fitted = model(
        {name: 2.0}, path=path, inference=inference, notes=(MARKUP,), statistics={"r_squared": 0.5}
    )
    save_report(running(), fitted, tmp_path)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    sees(page, "#verdict", "Converged")
    sees(page, "#coefficients tr", f"{name}20.51.00 to 3.000.040")
    sees(page, "#certificate", f"R²0.5{MARKUP}")
    sees(page, "#path-curves", "chosen 0.1")
    assert page.locator("#validation .errors").get_attribute("d").count("V") == 3
    assert requests == [page.url]
    with page.expect_download() as download:
        page.get_by_text("History (CSV)").click()
    assert download.value.path().read_text().startswith("seconds,round,")


@pytest.mark.parametrize("width", [1280, 360])
def test_the_forest_plot_draws_ratios_on_a_logarithmic_axis_with_references(page, tmp_path, width):
    frame = clinic_rows("logistic").rename(columns={"dose": MARKUP})
    options = {"formula": f"y ~ factor(ward) + `{MARKUP}`", "share_curvature": True}
    dnadmm.ConsensusClassifier(**options).fit(frame, sites=frame.site).save(tmp_path)
    fitted = read_model(tmp_path)
    save_report(finish(running(), fitted), fitted, tmp_path)
    page.set_viewport_size({"width": width, "height": 900})
    page.goto((tmp_path / "report.html").as_uri())
    sees(page, "#forest-title", "Odds ratios")
    assert page.locator("#forest [role=rowheader]").all_text_contents() == [
        "ward=a",
        "ward=b",
        "ward=c",
        MARKUP,
    ]
    sees(page, "#forest [role=row]", "ward=areference")
    sees(page, "#tests", f"ward{fitted.inference.terms[0].statistic:.2f}2")
    sees(page, "#methods", "240 complete rows, from 3 sites")
    boxes = [mark.bounding_box() for mark in page.locator("#forest .estimate").all()]
    null, *marks = (box["x"] + box["width"] / 2 for box in boxes)
    slopes = (np.array(marks) - null) / list(fitted.coefficients.values())
    np.testing.assert_allclose(slopes, abs(slopes[0]), rtol=0.05)
    assert page.evaluate("document.documentElement.scrollWidth") <= width


@pytest.mark.parametrize("publish", [True, False])
def test_a_first_table_is_finished_and_is_shown_only_if_it_is_published(page, publish):
    frame = clinic_rows("poisson").replace({"ward": {"a": MARKUP}})
    table = dnadmm.describe(frame, sites=frame.site, features=["dose"], by="ward")._description
    study = table.study.model_copy(update={"publish": publish})
    board = Board.for_new_run(study, None)
    board.started = time.time()
    finish(board, table.model_copy(update={"study": study}))
    page.set_viewport_size({"width": 360, "height": 800})
    with served(Board.model_validate_json(board.model_dump_json())) as url:
        page.goto(url)
        sees(page, "#verdict h2", "Finished")
        shown = page.locator("body").inner_text()
        assert not [word for word in ("Converged", "Certified", "Residual", "model") if word in shown]
        assert (f"{frame.dose.mean():.1f} ({frame.dose.std():.1f})" in shown) == publish
        assert (f"ward = {MARKUP}" in shown) == publish
        assert ("The table stays with the sites" in shown) != publish
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert (get(url, "/results.json").status, get(url, "/model.json").status) == (
            200 if publish else 404,
            404,
        )
        page.goto("about:blank")


def test_each_of_several_targets_has_its_coefficients(page, tmp_path):
    fitted = model({"y": {"a": 1.0}, "__proto__": {"a": -7.0}}, targets=("y", "__proto__"))
    save_report(finish(running(), fitted), fitted, tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    page.get_by_label("Target").select_option("__proto__")
    sees(page, "#coefficients", "a−7")


@pytest.mark.parametrize("masked", [False, True])
def test_the_report_shows_the_mode_and_plots_disagreement_only_for_iterates(page, tmp_path, masked):
    fitted = model({"a": 1.0})
    save_report(finish(running(masked=masked), fitted), fitted, tmp_path)
    page.goto((tmp_path / "report.html").as_uri())
    sees(page, "#mode", "Masked run." if masked else "Not masked.")
    assert ("Disagreement" in page.locator("#residual-legend").text_content()) != masked


def test_a_path_shows_penalties_done_and_the_roots_work_apart(page):
    board = running(l1="auto")
    board.history = [point(2 * at, 10.0 ** -(2 + 2 * (at % 3)), 1 + at // 3, 32) for at in range(1, 40)]
    east = board.sites["east"]
    east.metrics = replace(east.metrics, computing_seconds=3.5, waiting_seconds=0.5, root_seconds=3.0)
    with served(board) as url:
        page.goto(url)
        sees(page, "#residual-legend", "Penalties done")
        page.locator("#residuals").press("End")
        sees(page, "#residuals .tip", "Penalties done12 of 30")
        sees(page, "#agents thead", "As root")
        own, root = page.locator('#agents tr[data-name="east"] td').all_text_contents()[4:6]
        assert (own[:3], root[:1]) == ("500", "3")
        assert "slowest" not in page.locator("#callouts").text_content()


@pytest.mark.slow
def test_each_edge_shows_its_route_and_a_site_that_is_working_says_so(page):
    board = routed()

    def reporting():
        for site in board.sites.values():
            site.last_heard = time.time()
        return board

    with served(reporting) as url:
        page.goto(url)
        sees_state(page, "west", "Working")
        sees(page, "#graph-legend", "2 dialled directly2 relayed1 link given up")
        assert sorted(page.locator("#graph .dial").all_text_contents()) == [
            "north dialled east",
            "south dialled east",
        ]
        assert page.locator("#graph .link.relayed").get_attribute("d").count("M") == 2
        west, south = board.sites["west"], board.sites["south"]
        west.metrics = replace(west.metrics, relayed=("north",), dialled=("south",), working=False)
        south.metrics = replace(south.metrics, links_down=("east",))
        sees(page, "#graph-legend", "2 dialled directly1 relayed1 link down")
