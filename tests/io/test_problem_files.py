"""Problem files, the built-in systems and the download."""

import hashlib
import http.server
import io
import threading

import numpy as np
import pytest
from examples import MONTHLY, one_dam
from scipy.io import savemat

import jaxres
from jaxres.io import records

PLANT = {"capacity_mw": 5, "tailwater_m": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"inflw": 1}, "reservoir 'a': unknown key 'inflw'; did you mean 'inflow'"),
        ({"inflow": {"cycel": [1]}}, "did you mean 'cycle'"),
        ({"storage": {"max": 10, "intial": 5}}, "did you mean 'initial'"),
        ({"storage": {"max": 10}}, "storage.initial: this key is required"),
        (
            {"storage": {"min": [0, 11, 0], "max": 10, "initial": 5}},
            "storage.min is above storage.max in period 2",
        ),
        ({"storage": {"max": 10, "initial": 50}}, "storage.initial"),
        ({"release": {"min": 3, "max": 2}}, "release.min is above release.max"),
        ({"inflow": [1, 2]}, "2 values for 3 periods"),
        ({"inflow": [1, float("nan"), 2]}, "value 2 is missing"),
        ({"inflow": [1, True, 2]}, "a list of numbers"),
        ({"inflow": float("inf")}, "not finite"),
        ({"inflow": "3 m3/s"}, "no length"),
        ({"inflow": "3 furlongs"}, "unknown unit"),
        ({"inflow": "3 mm"}, "measures length"),
        ({"inflow": {"monthly": [1] * 12}}, "needs .time. start"),
        ({"inflow": {"file": "nowhere.csv"}}, "nowhere.csv"),
        ({"to": "a"}, "loop: a → a"),
        ({"to": "b"}, "unknown reservoir 'b'"),
        ({"consumed": 30}, "above 1"),
        ({"evaporation": "5 mm"}, "needs an area"),
        ({"area": {"storage": [0, 5], "values": [0, 1]}}, "covers storage 0 to 5"),
        ({"plant": PLANT, "time": MONTHLY}, "needs the reservoir's level"),
        ({"plant": PLANT | {"efficiency": 90}}, "efficiency"),
        ({"objective": "suply"}, "did you mean 'supply'"),
        ({"objective": "supply"}, "needs a reservoir with a demand"),
        ({"periods": 10**9}, "at most 2,000,000"),
        ({"time": {"step": "month"}}, "need a start"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(jaxres.InputError, match=message):
        one_dam(**keys)


def test_a_later_format_or_a_huge_file_is_refused(tmp_path):
    path = tmp_path / "p.toml"
    path.write_text("format = 2")
    with pytest.raises(jaxres.InputError, match="format 2"):
        jaxres.load(path)
    with path.open("wb") as file:
        file.truncate(300 * 2**20)
    with pytest.raises(jaxres.InputError, match="limit of 200 MB"):
        jaxres.load(path)


def test_a_curve_from_a_file_in_other_units(tmp_path):
    (tmp_path / "c.csv").write_text("Level (ft),Storage (af)\n200,10000\n100,0\n")
    level = {"file": tmp_path / "c.csv", "storage": "storage", "values": "level", "unit": "ft"}
    with pytest.raises(jaxres.InputError, match='storage_unit = "af"'):
        one_dam(time=MONTHLY, level=level, plant=PLANT)
    curve = one_dam(time=MONTHLY, level=level | {"storage_unit": "af"}, plant=PLANT).system.level
    np.testing.assert_allclose([curve.x[0], curve.y[0]], [[0, 12.33481837], [30.48, 60.96]])


@pytest.mark.parametrize("flaw", ["about 0", "#DIV/0!"])
def test_a_curves_flawed_first_row_is_not_dropped(tmp_path, flaw):
    (tmp_path / "c.csv").write_text(f"storage,most\n{flaw},1\n5,2\n10,3\n")
    with pytest.raises(jaxres.InputError, match="line 2 has"):
        one_dam(
            release={"max": {"file": tmp_path / "c.csv", "storage": "storage", "values": "most"}}
        )


def test_the_synthetic_systems_say_so_and_keep_the_published_figures():
    for name, periods in (("karun", 180), ("karun-240", 240), ("gorganrood", 60)):
        problem = jaxres.load(name)
        assert "synthetic" in problem.labels.title and problem.calendar.periods == periods
    assert problem.system.demand.sum(1) == pytest.approx([618, 585], abs=0.05)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A made-up Dez record, served from this machine."""
    buffer = io.BytesIO()
    savemat(buffer, {"Inflow480": np.full((480, 1), 400.0)})

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200)
            self.end_headers()
            self.wfile.write(buffer.getvalue() + b"!" * (self.path == "/wrong"))

    served = http.server.HTTPServer(("127.0.0.1", 0), Handler)
    threading.Thread(target=served.serve_forever, daemon=True).start()
    monkeypatch.delenv("JAXRES_DATA")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(records, "cache_folder", lambda: tmp_path)

    def point_at(path):
        url, digest = (
            f"http://127.0.0.1:{served.server_port}/{path}",
            hashlib.sha256(buffer.getvalue()),
        )
        monkeypatch.setitem(
            records.SOURCES,
            "dez",
            records.SOURCES["dez"]._replace(url=url, sha256=digest.hexdigest()),
        )

    def stop():
        served.shutdown()
        served.server_close()

    yield point_at, stop
    stop()


def test_the_record_is_downloaded_once(server):
    point_at, stop = server
    point_at("good")
    assert jaxres.load("dez-supply").system.inflow.sum() == 60 * 400
    stop()
    assert jaxres.load("dez-hydropower-240").system.inflow.sum() == 240 * 400


def test_a_wrong_hash_or_no_network_is_explained(server, tmp_path):
    point_at, stop = server
    point_at("wrong")
    with pytest.raises(jaxres.InputError, match="hash is wrong"):
        jaxres.load("dez-supply")
    assert not list(tmp_path.rglob("*.mat"))
    stop()
    with pytest.raises(jaxres.InputError, match=r"could not download.*JAXRES_DATA"):
        jaxres.load("dez-supply")
