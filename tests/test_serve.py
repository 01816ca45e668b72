"""`serve`: the API, the metrics and the guards."""

import json
import shutil
import ssl
from datetime import UTC, datetime, timedelta

import httpx
import numpy as np
import polars as pl
import pytest
from prometheus_client.parser import text_string_to_metric_families

import steamspec
from steamspec.results.paging import CsvPages, LineIndex
from steamspec.results.writing import as_csv
from support import PUBLISHED, ROOT, cli
from support.exports import site
from support.servers import certificate
from support.service import served
from support.watcher import simulated

ODD = '=<b>"x"</b>\\ \n,{y}'
SPEC = site([ODD, "FT-2", "FT-3"]) | {"name": ODD, "chain": ["screen", "reconcile"]}
FRAME = simulated(1500).rename({"FT-1": ODD})
FRAME = FRAME.with_columns(
    pl.when(pl.int_range(1500) > 1300).then(61.0).otherwise("FT-2").alias("FT-2")
)
TOKEN = "0123456789abcdef"


@pytest.fixture(scope="module", params=["csv", "parquet"])
def finished(request, tmp_path_factory):
    result = steamspec.run(SPEC, FRAME, tmp_path_factory.mktemp("run"), format=request.param)
    with served(result.folder) as client:
        yield client, result


def as_rows(table):
    return [
        {key: cell.isoformat() if isinstance(cell, datetime) else cell for key, cell in row.items()}
        for row in table.to_dicts()
    ]


def gauges(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {
        (
            sample.name.removeprefix("steamspec_"),
            *(v for k, v in sample.labels.items() if k != "site"),
        ): sample.value
        for family in families
        for sample in family.samples
    }


def test_every_table_comes_whole_page_by_page(finished):
    client, result = finished
    assert client.get("/api/summary").json() == result.summary
    for name in result.tables:
        response, rows = client.get(f"/api/{name}"), []
        while rows.extend(response.json()) or "next" in response.links:
            assert len(response.json()) == 1000
            response = client.get(response.links["next"]["url"])
        assert rows == as_rows(result[name])
        assert response.headers["X-Total-Count"] == str(len(rows))


def test_a_query_picks_a_period_columns_and_every_so_many_rows(finished):
    client, result = finished
    period = {"start": "2024-01-01T03:00", "end": "2024-01-01T04:00Z"}
    query = period | {"column": ["c.flow", "a.flow"], "every": 7, "offset": 2, "limit": 5}
    response = client.get("/api/values", params=query)
    assert response.json() == as_rows(result.values[120:240:7][2:7, [0, 3, 1]])
    assert response.headers["X-Total-Count"] == "18"
    first = client.get("/api/flags?start=2024-01-01T03:00:00+01:00&limit=1").json()
    assert first == as_rows(result.flags[120])
    assert client.get("/api/values", params={"start": "2030-01-01"}).json() == []
    assert client.get("/api/values", params={"offset": 10**30, "every": 10**30}).json() == []
    assert client.get("/api/events", params=period).json() == []
    assert len(client.get("/api/events", params={"start": "2024-01-02"}).json()) == 1
    days = client.get("/api/accounts", params={"start": "2024-01-02", "column": "period"}).json()
    assert days == [{"period": "month"}] * 3 + [{"period": "day"}] * 3


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("/api/values?limit=10001", 413, "at most 10,000 rows"),
        ("/api/values?limit=-1", 400, "whole number"),
        ("/api/values?every=0", 400, "from 1 on"),
        ("/api/values?start=soon", 400, "start"),
        ("/api/values?start=0001-01-01T00:00&end=x", 400, ""),
        ("/api/values?colum=a", 400, 'Did you mean "column"'),
        ("/api/values?column=a.flo", 400, "no column"),
        ("/api/meters?start=2024-01-01", 400, "no times"),
        (f"/api/values?column={'x' * 9000}", 414, "too long"),
        ("/api/value", 404, 'Did you mean "values"'),
        ("/api/..%2Fsummary.json", 404, ""),
        ("/values.csv", 404, ""),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_query_is_refused_with_its_cause(finished, address, status, words):
    response = finished[0].get(address)
    assert response.status_code == status and words in response.json()["error"]


def test_a_page_has_a_limit_of_cells_too(finished, monkeypatch):
    monkeypatch.setattr("steamspec.serving.rows.MOST_CELLS", 100)
    assert len(finished[0].get("/api/values").json()) == 25
    assert finished[0].get("/api/values?limit=26").status_code == 413
    assert len(finished[0].get("/api/values?limit=50&column=a.flow").json()) == 50


def test_it_only_reads_and_only_under_its_own_name(finished):
    client = finished[0]
    for host, status in [("localhost:80", 200), ("[::1]", 200), ("other.example", 400), ("", 400)]:
        assert client.get("/health", headers={"Host": host}).status_code == status
    for host in ("localhost.other.example", "other.example@localhost", "192.0.2.1"):
        assert client.get("/", headers={"Host": host}).status_code == 400
    assert {client.request(verb, "/api/values").status_code for verb in ("POST", "DELETE")} == {405}
    page = client.get("/")
    assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]
    assert "<b>" not in page.text and "FT-2 is frozen" in client.get("/").text.replace(
        '<span class="word">', ""
    ).replace("</span>", "")


def test_the_metrics_have_verdicts_imbalances_and_the_age(finished):
    found = gauges(finished[0])
    last = FRAME.row(-1)
    assert found["meter_verdict", ODD, "ok"] == found["meter_verdict", "FT-2", "frozen"] == 1
    assert (found["meter_faulty", ODD], found["meter_faulty", "FT-2"]) == (0, 1)
    imbalance = last[1] - last[2] - last[3]
    assert found["imbalance_grams_per_second", "header"] == pytest.approx(imbalance / 3.6e-3)
    assert found["imbalance_ratio", "header"] == pytest.approx(2 * imbalance / sum(last[1:]))
    age = (datetime.now(UTC) - last[0]).total_seconds()
    assert found["last_sample_age_seconds",] == pytest.approx(age, abs=60)
    assert finished[0].get("/health").json()["status"] == "finished"


def test_a_live_folder_is_followed_from_empty_and_shows_only_what_is_committed(tmp_path):
    now, out = datetime.now(UTC).replace(microsecond=0), tmp_path / "out"
    frame = simulated(200, now - timedelta(minutes=201))
    out.mkdir()
    with served(out) as client:
        assert client.get("/health").json() == {"status": "waiting"}
        assert "No results yet" in client.get("/").text
        assert client.get("/api/values").status_code == 503
        for count, status in ((100, "stale"), (200, "live")):
            frame[:count].write_csv(tmp_path / "data.csv")
            steamspec.watch(site(), tmp_path / "data.csv", out=out, once=True)
            whole = as_rows(steamspec.read_results(out).values)
            with (out / "values.csv").open("a") as file:
                file.write("2031-01-01T00:00:00+01:00,1,1,1\n2031-01-01T00:01:00+01:00,1")
            assert client.get("/api/values").json() == whole
            assert client.get("/health").json()["status"] == status
            assert gauges(client)["stale",] == (status == "stale")


def test_a_new_run_into_the_folder_is_served_and_a_link_out_of_it_is_not(tmp_path):
    (secret := tmp_path / "secret.csv").write_text("instrument\nsecret\n")
    out = steamspec.run(site(), simulated(9), tmp_path / "out", report=False).folder
    with served(out) as client:
        assert len(client.get("/api/values").json()) == 9 and "no report" in client.get("/").text
        result = steamspec.run(site(), simulated(30)[20:], out, report=False)
        assert client.get("/api/values").json() == as_rows(result.values)
        summary = result.summary | {"tables": {"../secret": {"*": "String"}, "x": {"*": "String"}}}
        (out / "summary.json").write_text(json.dumps(summary))
        assert client.get("/api/..%2Fsecret").status_code == 404
        try:
            (out / "x.csv").symlink_to(secret)
        except OSError:
            pytest.skip("this account may not make links")
        assert client.get("/api/x").status_code == 503


@pytest.mark.parametrize("folder", ["stored_watch/format_1/live", "stored/format_1/results", None])
def test_released_folders_and_data_without_times_are_served(folder, tmp_path):
    if folder is None:
        steamspec.run(PUBLISHED / "s2" / "spec.yaml", PUBLISHED / "s2" / "data.csv", tmp_path / "r")
    else:
        shutil.copytree(ROOT / "tests" / folder, tmp_path / "r")
    with served(tmp_path / "r") as client:
        assert client.get("/api/values").json() == as_rows(
            steamspec.read_results(tmp_path / "r").values
        )
        assert "live-status" in client.get("/").text and gauges(client)["converged",] == 1
        is_live = "watch" in (folder or "")
        assert client.get("/health").json()["status"] == ("stale" if is_live else "finished")


def test_a_token_is_needed_beyond_loopback_and_then_for_everything(tmp_path, monkeypatch, capsys):
    def refused(*options):
        status, _, errors = cli(capsys, "serve", tmp_path, *options)
        assert status == 2
        return errors

    assert "needs a token" in refused("--host", "0.0.0.0")
    assert TOKEN not in refused("--token-env", TOKEN)
    monkeypatch.setenv("TOKEN", "short")
    assert "could be guessed" in refused("--token-env", "TOKEN")
    assert "cannot use the certificate" in refused("--certificate", tmp_path / "none.pem")
    monkeypatch.setenv("TOKEN", TOKEN)
    with served(tmp_path, token_env="TOKEN", allow_hosts=["Meters.Example"]) as client:
        assert "Choose another" in refused("--port", client.base_url.port)
        for address in ("/", "/health", "/metrics", "/api/values", "/other"):
            assert client.get(address).status_code == 401
        for wrong in (f"Bearer {TOKEN}x", "Basic ???", f"Other {TOKEN}", b"Bearer \xe4"):
            assert client.get("/", headers={"Authorization": wrong}).status_code == 401
        assert client.get("/", auth=("anyone", TOKEN)).status_code == 200
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        for host, status in [("meters.example", 200), ("192.0.2.1", 200), ("other.example", 400)]:
            assert client.get("/", headers={"Host": host}).status_code == status
    (tmp_path / "notes.txt").touch()
    assert "holds no results" in refused()


def test_it_speaks_https(tmp_path):
    own, key = certificate(tmp_path, "server")
    (out := tmp_path / "out").mkdir()
    with served(out, certificate=own, private_key=key) as client:
        trust = ssl.create_default_context(cafile=own)
        assert httpx.get(client.base_url, verify=trust, trust_env=False).status_code == 200


@pytest.mark.parametrize("seed", range(5))
def test_pages_of_a_file_that_grows_by_bytes_are_its_whole_rows(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("steamspec.results.paging._CHUNK", 16)
    random, index = np.random.default_rng(seed), LineIndex()
    for name in ("a\n", 'b"'):  # The second is another file in the first one's place.
        texts = ["".join(random.choice(list('a,"\n\r='), 4)) for _ in range(12)]
        table = pl.DataFrame({"sample": range(12), name: texts})
        ends = [len(as_csv(table[:count])) for count in range(13)]
        (tmp_path / "t.csv").write_bytes(as_csv(table))
        for length in sorted(random.integers(ends[0], ends[-1] + 1, 10).tolist()):
            with (tmp_path / "t.csv").open("rb") as file:
                pages = CsvPages(file, length, index, {"*": "String", "sample": "Int64"}, "UTC")
                assert len(pages) == sum(end <= length for end in ends) - 1
                assert pages.read(range(len(pages)), pages.columns).equals(table[: len(pages)])
                assert pages.first_from(3) == min(3, len(pages))
