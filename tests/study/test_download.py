"""The reader of addresses, against servers that these tests start on localhost."""

import contextlib
import gzip
import http.server
import ssl
import threading
import time

import pytest
import trustme

from jaxplan import limits
from jaxplan.study.load import load_study

TABLE = b"region,population\nNorth,50\nSouth,60\n"


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        status, headers, *blocks = self.server.answers[self.path]
        self.send_response(status)
        for header in headers.items():
            self.send_header(*header)
        self.end_headers()
        with contextlib.suppress(OSError):
            for block in blocks:
                self.wfile.write(block)
                time.sleep(0.01)

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(context=None):
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        if context:
            server.socket = context.wrap_socket(server.socket, server_side=True)
        server.answers = {"/table": (200, {"Content-Length": len(TABLE)}, TABLE)}
        server.url = f"{'https' if context else 'http'}://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def server():
    with serving() as server:
        yield server


@pytest.fixture
def load(document, tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_cache_path", lambda _: tmp_path)
    monkeypatch.setenv("no_proxy", "*")
    return lambda url: load_study(document, {"regions": url})


def test_a_redirect(server, load):
    server.answers["/old%20name"] = (302, {"Location": "/table"})
    assert load(f"{server.url}/old name").population.tolist() == [50, 60]


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ((404, {}, b"region,population\nGone,1\n"), "status 404"),
        ((503, {}), "status 503"),
        ((302, {"Location": "/table"}), "status 302"),
        ((200, {"Content-Length": 99}, TABLE), "cut off"),
        ((200, {"Transfer-Encoding": "chunked"}, b"40\r\n" + TABLE), "cut off"),
        ((200, {}, b"\n<!DOCTYPE html><title>Sign in</title>"), "HTML"),
        ((200, {"Content-Length": 10**12}), "limit"),
    ],
)
def test_a_bad_answer(server, load, refusal, answer, words):
    server.answers["/table"] = answer
    assert words in refusal(load, f"{server.url}/table")


@pytest.mark.parametrize(("limit", "most"), [("FILE_BYTES", 100), ("DOWNLOAD_SECONDS", 0.5)])
def test_an_answer_without_end(server, load, refusal, monkeypatch, limit, most):
    monkeypatch.setattr(limits, limit, getattr(limits, limit)._replace(most=most))
    server.answers["/table"] = (200, {}, *[TABLE] * 200)
    message = refusal(load, f"{server.url}/table")
    assert "over the limit" in message or "timed out" in message


def test_the_cached_copy_serves_while_the_server_is_down(server, load, refusal):
    url = f"{server.url}/table"
    assert load(url).notices == ()
    server.answers["/table"] = (200, {}, TABLE.replace(b"60", b"70"))
    assert load(url).population.tolist() == [50, 70]
    server.answers["/table"] = (503, {})
    study = load(url)
    assert study.population.tolist() == [50, 70]
    assert "cached copy" in study.notices[0]
    server.answers["/table"] = (404, {})
    assert "status 404" in refusal(load, url)


@pytest.mark.parametrize(
    ("answer", "serves"),
    [
        ((202, {}), True),
        ((200, {}), True),
        ((200, {}, gzip.compress(b"<!DOCTYPE html><title>Sign in</title>")), False),
        ((200, {}, b"Sorry, come back later.\n"), False),
    ],
)
def test_what_is_no_table_never_replaces_the_cached_copy(server, load, refusal, answer, serves):
    load(url := f"{server.url}/table")
    server.answers["/table"] = answer
    assert "cached copy" in load(url).notices[0] if serves else url in refusal(load, url)
    server.answers["/table"] = (503, {})
    assert load(url).population.tolist() == [50, 60]


def test_https_needs_a_trusted_certificate_and_stays_https(server, load, refusal, monkeypatch):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    with serving(context) as secure, authority.cert_pem.tempfile() as trusted:
        assert "certificate" in refusal(load, f"{secure.url}/table")
        monkeypatch.setenv("SSL_CERT_FILE", trusted)
        assert load(f"{secure.url}/table").regions == ("North", "South")
        secure.answers["/down"] = (302, {"Location": f"{server.url}/table"})
        assert "not an https address" in refusal(load, f"{secure.url}/down")


@pytest.mark.parametrize("url", ["http://data.invalid/table", "ftp://data.invalid/table"])
def test_other_addresses_are_refused_before_any_request(load, refusal, monkeypatch, url):
    monkeypatch.setattr("urllib.request.build_opener", lambda *_: pytest.fail("made a request"))
    assert "not an https address" in refusal(load, url)
