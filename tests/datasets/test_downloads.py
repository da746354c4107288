import hashlib
import io
import pickle
import threading
import zipfile
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import networkx as nx
import pytest

from permsvar.core.errors import InputError
from permsvar.core.runtime import Observer
from permsvar.datasets import downloads
from permsvar.datasets.options import SourceOptions
from permsvar.datasets.sources import load_dataset, prepare_dataset

SERIES = "it_monitoring/Web_Activity/preprocessed_1.csv"
TRUTH = "it_monitoring/Web_Activity/structure.txt"
TABLE = b"a,b\n1.5,5\n4.5,2\n3.5,3\n"


@pytest.fixture
def server(monkeypatch):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests.append(self.path[1:])
            if self.path[1:] not in httpd.files:
                return self.send_error(404)
            self.send_response(200)
            self.send_header("Content-Length", downloads.FILES[self.path[1:]].size)
            self.end_headers()
            self.wfile.write(httpd.files[self.path[1:]])

        def log_message(self, *arguments):
            pass

    def publish(name, content):
        httpd.files[name] = content
        published = downloads.Published(len(content), hashlib.sha256(content).hexdigest())
        monkeypatch.setitem(downloads.FILES, name, published)

    with HTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.files, httpd.requests, httpd.publish = {}, [], publish
        for host in downloads.HOSTS:
            monkeypatch.setitem(downloads.HOSTS, host, f"http://127.0.0.1:{httpd.server_port}/{host}")
        publish(SERIES, TABLE)
        publish(TRUTH, b"a b\n")
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        yield httpd
        httpd.shutdown()


@pytest.fixture
def web(tmp_path):
    return SourceOptions(name="it_monitoring", subset="web1", root=tmp_path)


def test_files_are_downloaded_once_with_progress(server, web):
    progress = {}

    class Counting(Observer):
        @contextmanager
        def stage(self, name, total=None):
            done = []
            yield done.append
            progress[name] = (sum(done), total)

    for _ in range(2):
        assert load_dataset(web, observer=Counting()).truth == {("a", "b")}
    assert server.requests == [SERIES, TRUTH]
    assert progress["download preprocessed_1.csv"] == (len(TABLE), len(TABLE))


@pytest.mark.parametrize(
    ("served", "cause"), [(TABLE.replace(b"4", b"9"), "checksum"), (TABLE[:5], "connection broke"), (None, "HTTP 404")]
)
def test_a_bad_download_leaves_nothing_and_can_be_repeated(served, cause, server, web, tmp_path):
    server.files = {SERIES: served} if served else {}
    with pytest.raises(InputError, match=cause):
        prepare_dataset(web)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    server.files = {SERIES: TABLE, TRUTH: b"a b\n"}
    assert load_dataset(web).series.n_rows == 3


def test_a_users_own_file_is_used_as_it_is(server, web, tmp_path):
    (tmp_path / SERIES).parent.mkdir(parents=True)
    (tmp_path / SERIES).write_bytes(TABLE + b"9,9\n")
    assert load_dataset(web).series.n_rows == 4
    assert server.requests == [TRUTH]


def test_only_the_needed_members_are_unpacked(server, tmp_path):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as bundle:
        for subset in ("flood", "bavaria"):
            bundle.writestr(f"product/rivers_ts_{subset}.csv", TABLE)
            bundle.writestr(f"product/rivers_{subset}.p", pickle.dumps(nx.DiGraph([("a", "b")])))
    server.publish("causalrivers/product.zip", buffer.getvalue())
    assert load_dataset(SourceOptions(name="causalriver", root=tmp_path)).truth == {("a", "b")}
    assert len(list((tmp_path / "causalrivers/product").iterdir())) == 2
    bavaria = SourceOptions(name="causalriver", subset="bavaria", root=tmp_path)
    (tmp_path / "causalrivers/product.zip").write_bytes(buffer.getvalue()[:100])
    with pytest.raises(InputError, match=r"product\.zip is corrupt.*Delete"):
        prepare_dataset(bavaria)
    assert server.requests == ["causalrivers/product.zip"]


@pytest.mark.parametrize(
    ("name", "place"),
    [
        ("it_monitoring", "it_monitoring/Middleware_oriented_message_Activity/monitoring_metrics_1.csv"),
        ("causalriver", "causalrivers/product/rivers_ts_flood.csv"),
        ("swat", "swat"),
    ],
)
def test_offline_says_which_file_goes_where(name, place, tmp_path, monkeypatch):
    monkeypatch.setenv("PERMSVAR_DATA", str(tmp_path))
    with pytest.raises(InputError, match=r"configs/synthetic\.yaml needs no data") as caught:
        load_dataset(SourceOptions(name=name))
    assert str(tmp_path / place) in str(caught.value)
    assert "\n" not in str(caught.value)


def test_an_unwritable_root(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=r"cannot be written.*PERMSVAR_DATA"):
        prepare_dataset(SourceOptions(name="causalriver", root=tmp_path / "file"))


def test_checksums_are_those_of_the_published_files(data_root):
    present = {name: published for name, published in downloads.FILES.items() if (data_root / name).is_file()}
    assert present
    for name, published in present.items():
        content = (data_root / name).read_bytes()
        assert (len(content), hashlib.sha256(content).hexdigest()) == published
