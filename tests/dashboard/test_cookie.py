"""Where a browser sends the cookie, with two studies behind one proxy that says nothing of its TLS."""

import http.server
import ssl
import threading
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

import pytest

from dnadmm.net.tls import issuing
from harness.cluster import wait_until
from tests.dashboard.boards import get, opened, running, served


@contextmanager
def proxy(certs, studies):
    """Gives its origin. `/NAME/…` leads to that study's dashboard, whose Host is then the same for all."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            _, name, *path = self.path.split("/")
            if name not in studies:
                return self.send_error(404)
            headers = dict(self.headers) | {"Host": "studies.example"}
            with (
                suppress(OSError),
                opened(studies[name], "/" + "/".join(path), self.command, **headers) as answer,
            ):
                self.send_response(answer.status)
                for header in ("Content-Type", "Content-Security-Policy", "Set-Cookie"):
                    if header in answer.headers:
                        self.send_header(header, answer.headers[header])
                self.end_headers()
                while block := answer.read1():
                    self.wfile.write(block)
            return None

        do_HEAD = do_GET

    (folder,) = issuing.create(certs, [], 1)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(folder / "cert.pem", folder / "key.pem")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.socket = context.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever).start()
        try:
            yield f"https://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


@pytest.mark.slow
@pytest.mark.browser
def test_each_study_keeps_its_own_cookie_to_its_own_path_and_to_tls(browser, tmp_path):
    with (
        served(running(), token_file=tmp_path / "heart") as heart,
        served(running(), token_file=tmp_path / "lung") as lung,
        proxy(tmp_path / "certs", studies := {"heart": heart, "lung": lung}) as origin,
        browser.new_context(ignore_https_errors=True) as context,
    ):
        page = context.new_page()
        for name, url in studies.items():
            page.goto(f"{origin}/{name}/?{urlsplit(url).query}")
            wait_until(lambda: all(cookie["secure"] for cookie in context.cookies()), "secure cookies")
        assert sorted(cookie["path"] for cookie in context.cookies()) == ["/heart", "/lung"]
        for name in studies:
            assert page.goto(f"{origin}/{name}/").status == 200
            page.locator("body[data-connection=live]").wait_for()
            assert all(cookie["secure"] for cookie in context.cookies())


def test_two_studies_on_one_host_and_path_do_not_share_a_cookie(tmp_path):
    names = set()
    for study in ("heart", "lung"):
        with served(running(), token_file=tmp_path / study) as url:
            answer = get(url, f"/?{urlsplit(url).query}", Host="studies.example")
            names.add(answer.headers["Set-Cookie"].partition("=")[0])
    assert len(names) == 2


@pytest.mark.parametrize(
    ("headers", "secure"),
    [
        ({}, False),
        ({"X-Forwarded-Proto": "http"}, False),
        ({"X-Forwarded-Proto": "https, http"}, True),
        ({"Forwarded": 'for=192.0.2.1;Proto="https", proto=http'}, True),
        ({"Forwarded": "proto=http, proto=https"}, False),
    ],
)
def test_the_cookie_is_secure_from_the_start_if_the_proxy_says_that_it_has_tls(tmp_path, headers, secure):
    with served(running(), token_file=tmp_path / "token") as url:
        cookie = get(url, f"/?{urlsplit(url).query}", **headers).headers["Set-Cookie"]
    assert ("Secure" in cookie.split("; ")) == secure
