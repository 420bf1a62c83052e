"""Each way that CDC's server is known to misbehave, against a loopback server."""

import gzip
import hashlib
import shutil
import ssl
import subprocess
import threading
from email.utils import formatdate
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

import gammabar as gb
from gammabar.readers.downloads import UnavailableError, fetch

CONTENT = bytes(range(256)) * 1000
SHA256 = hashlib.sha256(CONTENT).hexdigest()
PAGE = b"\r\n<!DOCTYPE html>\n<html>Page not found</html>"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append((self.path, self.headers["User-Agent"]))
        action = server.script.pop(0)
        if action == "stall":
            server.done.wait(5)
            return
        if isinstance(action, bytes):  # the whole reply, after which the connection closes
            self.wfile.write(action)
            return
        body = {"page": PAGE, "reissued": CONTENT[::-1]}.get(action, CONTENT)
        self.send_response(action if isinstance(action, int) else 200)
        self.send_header("Content-Length", str(len(body)))
        self.send_header("Location", "/moved/DEMO.xpt")
        self.end_headers()
        self.wfile.write(body[:999] if action == "cut" else body)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr("gammabar.readers.downloads._FIRST_PAUSE", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.done = [], threading.Event()
        running.url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setenv("GAMMABAR_MIRROR", running.url + "/mirror/")
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()


def get(server, folder, *script, sha256=SHA256, **options):
    server.script = list(script)
    fetch(
        f"{server.url}/origin/DEMO.xpt",
        sha256,
        folder / "DEMO.xpt",
        timeout=1,
        retries=2,
        **options,
    )


def test_a_file_is_fetched_once_from_the_mirror_under_our_own_name(server, tmp_path):
    shares = []
    get(server, tmp_path, 200, progress=shares.append)
    get(server, tmp_path)
    assert (tmp_path / "DEMO.xpt").read_bytes() == CONTENT
    assert server.requests == [("/mirror/DEMO.xpt", f"gammabar/{gb.__version__}")]
    assert shares[0] < shares[-1] == 1


def test_without_a_mirror_the_address_is_used_and_redirects_are_followed(
    server, tmp_path, monkeypatch
):
    monkeypatch.delenv("GAMMABAR_MIRROR")
    get(server, tmp_path, 301, 200)
    assert [path for path, _ in server.requests] == ["/origin/DEMO.xpt", "/moved/DEMO.xpt"]


@pytest.mark.parametrize("fault", [503, "cut", "stall"])
def test_passing_faults_are_retried(server, tmp_path, fault):
    get(server, tmp_path, fault, 200)
    assert [path.name for path in tmp_path.iterdir()] == ["DEMO.xpt"]


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ([404], "404"),
        (["page"], "HTML page"),
        (["cut"] * 3, "cut off"),
        ([503, 503, "stall"], "silent"),
    ],
)
def test_a_file_that_cannot_be_had_leaves_nothing_in_the_cache(server, tmp_path, script, reason):
    with pytest.raises(UnavailableError, match=reason):
        get(server, tmp_path, *script)
    assert len(server.requests) == len(script)
    assert not list(tmp_path.iterdir())


def test_a_reissued_file_shows_both_hashes_and_how_to_accept_it(server, tmp_path):
    with pytest.raises(gb.InputError, match="accept the new file") as error:
        get(server, tmp_path, "reissued")
    assert SHA256 in str(error.value)
    assert hashlib.sha256(CONTENT[::-1]).hexdigest() in str(error.value)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("content", [PAGE, CONTENT[:800]], ids=["page", "cut off"])
def test_a_wrong_file_in_a_mirror_folder_is_an_error(server, tmp_path, monkeypatch, content):
    monkeypatch.setenv("GAMMABAR_MIRROR", str(tmp_path))
    with pytest.raises(UnavailableError):
        get(server, tmp_path / "raw")
    (tmp_path / "DEMO.xpt").write_bytes(content)
    with pytest.raises(gb.InputError, match=r"DEMO\.xpt"):
        get(server, tmp_path / "raw")
    assert not server.requests
    assert not list((tmp_path / "raw").iterdir())


def reply(body, *headers, status=200):
    return "\r\n".join([f"HTTP/1.1 {status} -", *headers, "", ""]).encode() + body


def chunked(*chunks):
    body = b"".join(b"%x\r\n%s\r\n" % (len(chunk), chunk) for chunk in (*chunks, b""))
    return reply(body, "Transfer-Encoding: chunked")


@pytest.mark.parametrize("stored_packed", [True, False])
def test_a_packed_reply_is_kept_in_the_form_that_has_the_checksum(server, tmp_path, stored_packed):
    packed = gzip.compress(CONTENT)
    meant = packed if stored_packed else CONTENT
    sent = reply(packed, "Content-Encoding: gzip", f"Content-Length: {len(packed)}")
    get(server, tmp_path, sent, sha256=hashlib.sha256(meant).hexdigest())
    assert (tmp_path / "DEMO.xpt").read_bytes() == meant


@pytest.mark.parametrize(
    "sent",
    [
        chunked(b"\n", PAGE),
        reply(b" " * 1100 + PAGE),
        reply(gzip.compress(PAGE), "Content-Encoding: gzip"),
    ],
    ids=["after a blank chunk", "after spaces", "packed"],
)
def test_a_page_is_known_however_it_arrives(server, tmp_path, sent):
    with pytest.raises(UnavailableError, match="HTML page"):
        get(server, tmp_path, sent)


@pytest.mark.parametrize(
    "sent",
    [
        reply(b"", "Content-Length: 0"),
        reply(CONTENT[:999]),
        reply(gzip.compress(CONTENT)[:99], "Content-Encoding: gzip"),
        chunked(CONTENT)[:999],
    ],
    ids=["empty", "no length", "packed", "chunked"],
)
def test_an_empty_or_cut_off_reply_is_tried_again(server, tmp_path, sent):
    get(server, tmp_path, sent, sent, reply(CONTENT))
    assert (tmp_path / "DEMO.xpt").read_bytes() == CONTENT


def test_only_a_reply_that_repeats_is_offered_as_a_reissue(server, tmp_path):
    with pytest.raises(UnavailableError, match="empty reply"):
        get(server, tmp_path, *[reply(b"")] * 3)
    with pytest.raises(UnavailableError, match="cut off"):
        get(server, tmp_path, *(reply(CONTENT[:size]) for size in (5, 6, 7)))
    with pytest.raises(gb.InputError, match="accept the new file"):
        get(server, tmp_path, *[reply(CONTENT[::-1])] * 3)


@pytest.mark.parametrize(
    ("asked", "waited"), [("10", 10), ("86400", 60), (formatdate(1030, usegmt=True), 30), ("?", 0)]
)
def test_a_busy_server_is_given_the_time_it_asks_for(server, tmp_path, monkeypatch, asked, waited):
    pauses = []
    monkeypatch.setattr(
        "gammabar.readers.downloads.time", SimpleNamespace(sleep=pauses.append, time=lambda: 1000)
    )
    get(server, tmp_path, reply(b"", f"Retry-After: {asked}", status=429), 200)
    assert pauses == [waited]


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl makes the certificate")
def test_an_untrusted_certificate_is_named_and_not_tried_again(server, tmp_path, monkeypatch):
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test"
    names = "-addext subjectAltName=IP:127.0.0.1 -keyout key.pem -out own.pem"
    subprocess.run([*make.split(), *names.split()], check=True, capture_output=True, cwd=tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(tmp_path / "own.pem", tmp_path / "key.pem")
    server.socket = context.wrap_socket(server.socket, server_side=True)
    monkeypatch.setenv("GAMMABAR_MIRROR", server.url.replace("http", "https"))
    with pytest.raises(UnavailableError, match=r"not trusted.*REQUESTS_CA_BUNDLE") as error:
        get(server, tmp_path)
    assert not error.value.transient
    monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "own.pem"))
    get(server, tmp_path, 200)
