"""Each way that CDC's server is known to misbehave, against a loopback server."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import gammabar as gb
from gammabar.data import download
from gammabar.data.download import UnavailableError, fetch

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
    monkeypatch.setattr(download, "_FIRST_PAUSE", 0)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as running:
        running.requests, running.done = [], threading.Event()
        running.url = f"http://127.0.0.1:{running.server_port}"
        monkeypatch.setenv("GAMMABAR_MIRROR", running.url + "/mirror/")
        threading.Thread(target=running.serve_forever, args=[0.01], daemon=True).start()
        yield running
        running.done.set()
        running.shutdown()


def get(server, folder, *script, **options):
    server.script = list(script)
    fetch(
        f"{server.url}/origin/DEMO.xpt",
        SHA256,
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
