import functools
import hashlib
import http.server
import threading

import pandas as pd
import pytest

import bmsfit as bf
from bmsfit import DataError
from bmsfit.datasets import real
from bmsfit.datasets.download import RemoteFile, fetch

# Synthetic, with the columns that the loader needs.
CONTENT = b"""PolicyNum,Year,Freq,TypeCity,TypeCounty,TypeMisc,TypeSchool,TypeTown,TypeVillage
1,2006,0,0,0,0,1,0,0
2,2006,2,1,0,0,0,0,0
"""


class Source(http.server.HTTPServer):
    """A loopback server of one file, which counts its requests."""

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_request(self, *_):
            self.server.requests += 1

    def __init__(self, folder):
        super().__init__(("127.0.0.1", 0), functools.partial(self.Handler, directory=folder))
        self.requests, self.path = 0, folder / "panel.csv"
        self.file = RemoteFile("panel.csv", f"http://127.0.0.1:{self.server_port}", hashlib.sha256(CONTENT).hexdigest())

    def stop(self):
        self.shutdown()
        self.server_close()


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.delenv("BMSFIT_DATA", raising=False)
    monkeypatch.setenv("BMSFIT_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (tmp_path / "served").mkdir()
    server = Source(tmp_path / "served")
    server.path.write_bytes(CONTENT)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.stop()


def test_a_panel_is_downloaded_once_and_then_read_from_the_cache(source, monkeypatch):
    monkeypatch.setattr(real, "LGPIF", source.file)
    for _ in range(2):
        assert real.lgpif().frame["EntityType"].tolist() == ["School", "City"]
    assert source.requests == 1


def test_a_damaged_cache_is_downloaded_again(source):
    fetch(source.file).write_bytes(b"cut")
    assert fetch(source.file).read_bytes() == CONTENT


def test_a_download_with_another_hash_is_not_kept(source, tmp_path):
    source.path.write_bytes(b"<html>Sign in</html>")
    with pytest.raises(DataError, match="SHA-256"):
        fetch(source.file)
    assert not list((tmp_path / "cache").iterdir())


def test_a_file_in_the_data_folder_is_checked_and_never_downloaded(source, monkeypatch):
    monkeypatch.setenv("BMSFIT_DATA", str(source.path.parent))
    assert fetch(source.file) == source.path
    source.path.write_bytes(b"edited")
    with pytest.raises(DataError, match="not the published file"):
        fetch(source.file)
    assert source.requests == 0


def test_offline_the_error_says_where_to_put_the_file_and_that_works(source, tmp_path):
    source.stop()
    with pytest.raises(OSError, match="BMSFIT_DATA") as error:
        fetch(source.file)
    place = tmp_path / "cache" / "panel.csv"
    assert source.file.url in str(error.value) and str(place) in str(error.value)
    place.write_bytes(CONTENT)
    assert fetch(source.file) == place


def test_a_file_gone_from_its_source_gives_the_status(source):
    source.path.unlink()
    with pytest.raises(OSError, match="status 404"):
        fetch(source.file)


def test_lgpif_has_its_published_size_and_the_entity_types_of_its_sister_file(real_data):
    assert (real_data / real.LGPIF.name).exists()
    panel = real.lgpif()
    assert (len(panel), panel.n_policies, panel.frame["Freq"].max()) == (5639, 1227, 263)
    both = panel.frame.merge(pd.read_csv(real_data / "WiscPropFund.csv"), on=["PolicyNum", "Year"])
    names = dict(enumerate(["Village", "City", "County", "Misc", "School", "Town"], 1))
    assert len(both) == 5639
    assert both["EntityType_x"].tolist() == both["EntityType_y"].map(names).tolist()


def test_the_french_panel_has_its_published_size(real_data):
    assert (real_data / real.FRENCH_MOTOR.name).exists()
    panel = real.french_motor()
    assert (len(panel), panel.n_policies, panel.exposure) == (366_354, 72_749, "Expo")
    assert set(panel.frame["Year"]) == set(range(1999, 2008))


def test_the_collision_panel_is_that_of_the_papers(real_data):
    panel, synthetic = bf.datasets.lgpif_collision(), bf.datasets.simulate_lgpif().frame
    assert (len(panel), panel.n_policies, panel.frame["claims"].sum()) == (2075, 497, 1394)
    assert panel.frame.dtypes.to_dict() == synthetic.dtypes.to_dict()
    assert list(panel.frame["type"].cat.categories) == list(synthetic["type"].cat.categories)
    entities = panel.frame.drop_duplicates(["entity", "type", "coverage"])
    table_4 = {"type": [5.03, 9.66, 11.47, 36.42, 16.90, 20.52], "coverage": [33.40, 33.20, 33.40]}  # of Ahn et al.
    for column, printed in table_4.items():
        assert (100 * entities[column].value_counts().sort_index() / 497).round(2).tolist() == printed


def test_the_fund_has_six_covers(real_data):
    frame = bf.datasets.lgpif_covers().frame
    assert len(frame) == 5677
    assert list(frame.filter(regex="^Freq")) == [f"Freq{cover}" for cover in ("BC", "IM", "PN", "PO", "CN", "CO")]
