"""Alerts: one for each trouble and its end, whatever happens to the watch or the receiver."""

import json
import shutil
import threading
from contextlib import closing

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import steamspec
from steamspec.alerting.rules import Rules
from support import ROOT, cli
from support.exports import site
from support.pi_server import pi_server
from support.service import Mailbox, Webhook, wait_for
from support.watcher import simulated

AT = pl.int_range(600)
FRAME = simulated(600).with_columns(
    pl.when(AT.is_between(200, 399)).then(61.0).otherwise("FT-2").alias("FT-2")
)
OPENED, ENDED = "Mill: FT-2 is frozen", "Mill: Ended: FT-2"


@pytest.fixture
def hook():
    with closing(Webhook()) as server:
        yield server


def alerting(name="Mill", source=None, **alerts):
    return site(source=source) | {"name": name, "chain": ["screen", "reconcile"], "alerts": alerts}


def poll(spec, folder, count, frame=FRAME, **options):
    frame[:count].write_csv(folder / "data.csv")
    return steamspec.watch(spec, folder / "data.csv", out=folder / "out", once=True, **options)


def test_one_message_as_a_finding_opens_and_one_as_it_ends_across_restarts(hook, tmp_path):
    spec, counts = alerting(to={"hook": hook.url}), []
    for count in (190, 260, 260, 300, 420, 500, 500, 600):
        poll(spec, tmp_path, count)
        counts.append(len(hook.messages))
    assert counts == [0, 1, 1, 1, 1, 2, 2, 2] and hook.titles == [OPENED, ENDED]
    assert "Since 1 Jan 2024 04:2" in hook.messages[0]["message"]
    assert [message["type"] for message in hook.messages] == ["failure", "success"]


def test_old_troubles_are_no_news_at_the_first_start_but_those_of_a_downtime_are(hook, tmp_path):
    spec = alerting(to={"hook": hook.url})
    poll(spec, tmp_path, 600)
    assert hook.titles == []
    (folder := tmp_path / "down").mkdir()
    poll(spec, folder, 150)
    poll(spec, folder, 600)
    assert hook.titles == ["Mill: FT-2 was frozen", ENDED]


@pytest.mark.slow
def test_a_receiver_that_is_down_loses_nothing_and_holds_up_no_other(hook, tmp_path):
    mail, lines = Mailbox(), []
    spec = alerting(to={"mail": mail.url, "hook": hook.url})
    assert poll(spec, tmp_path, 300, log=lines.append) == 300
    assert poll(spec, tmp_path, 600) == 300
    assert hook.titles == [OPENED, ENDED]
    assert sum(line.startswith("alerts to mail wait") for line in lines) == 1
    mail.start()
    with closing(mail):
        for _ in range(2):
            poll(spec, tmp_path, 600)
    assert mail.titles == hook.titles == [OPENED, ENDED]


@pytest.mark.slow
def test_a_receiver_that_hangs_stops_no_poll_and_silence_is_told_once(hook, tmp_path):
    data, out, stop, lines = tmp_path / "data.csv", tmp_path / "out", threading.Event(), []
    spec = alerting(to={"hook": hook.url}, silent_after="1 h")
    options = {"out": out, "poll": "10 ms", "lookahead": False, "stop": stop, "log": lines.append}
    FRAME[:260].write_csv(data)
    hook.status = None
    thread = threading.Thread(target=steamspec.watch, args=(spec, data), kwargs=options)
    thread.start()
    try:
        wait_for(lambda: hook.attempts)
        with data.open("a") as file:
            file.write(FRAME[260:300].write_csv(include_header=False))
        wait_for(lambda: any("T04:59" in line for line in lines))
        assert hook.messages == []
    finally:
        hook.status = 200
        stop.set()
        thread.join()
    spec["alerts"]["silent_after"] = "1 ms"
    for count in (300, 300, 310):
        poll(spec, tmp_path, count)
    assert hook.titles == [OPENED, "Mill: No new data", "Mill: Data is arriving again"]


def test_a_refused_login_is_told_before_the_watch_ends(hook, tmp_path):
    with pi_server({}, login="other") as source:
        spec = alerting(source=source, to={"hook": hook.url})
        for _ in range(2):
            with pytest.raises(steamspec.DataError, match="401"):
                steamspec.watch(spec, out=tmp_path, start="2024-01-01")
    assert hook.titles == ["Mill: The watch has stopped"] and "401" in hook.messages[0]["message"]


def test_a_write_back_that_fails_holds_up_no_alert(hook, tmp_path):
    points = {}
    with pi_server(points) as archive:
        spec = alerting(to={"hook": hook.url}, silent_after="1 ms")
        spec["data"]["write_back"] = archive | {"targets": {"A": "a.flow"}}
        for count in (100, 300):
            with pytest.raises(steamspec.DataError, match="404"):
                poll(spec, tmp_path, count)
        points["A"] = []
        poll(spec, tmp_path, 310)
    behind, again = "Mill: Results cannot be written back", "Mill: Results are written back again"
    assert hook.titles == [OPENED, behind, again] and len(points["A"]) == 310


@pytest.mark.slow
def test_a_refused_recipient_or_message_holds_up_no_other(hook, tmp_path, monkeypatch):
    mail = Mailbox()
    mail.refused, hook.refused = "left@plant.example", OPENED
    monkeypatch.setattr("steamspec.alerting.outbox._PASSED_AFTER", 0)
    spec = alerting(to={"mail": f"{mail.url},{mail.refused}", "hook": hook.url})
    mail.start()
    with closing(mail):
        for count in (300, 300, 600):
            poll(spec, tmp_path, count)
    assert (mail.titles, hook.titles) == ([OPENED, ENDED], [ENDED])


@pytest.mark.slow
def test_only_lasting_episodes_count_and_each_of_them(hook, tmp_path):
    spikes, outage = AT.is_between(100, 130) | AT.is_in([250, 350]), AT.is_between(400, 480)
    meter = pl.when(spikes).then(-500.0).when(~(outage | AT.is_between(50, 53))).then("FT-1")
    frame = simulated(600).with_columns(meter.alias("FT-1"))
    spec = alerting(to={"hook": hook.url})
    spec["instruments"]["FT-1"]["range"] = ["0 t/h", "200 t/h"]
    for count in (54, 131, 240, 252, 340, 352, 600):
        poll(spec, tmp_path, count, frame)
    troubles = [
        "FT-1 reads outside its range",
        "Ended: FT-1",
        "FT-1 had no readings",
        "Ended: FT-1",
    ]
    assert hook.titles == [f"Mill: {title}" for title in troubles]


def test_a_mistake_in_the_spec_is_told_once_it_has_been_named_for_a_while():
    rules = Rules("Mill", "UTC")
    mistake = {"subjects": ["A"], "title": "A", "place": "", "facts": {}, "is_open": True}
    named = [[mistake | {"is_mistake": True}] * is_named for is_named in (1, 0, 1, 1, 1, 1)]
    sent = [len(rules.on_findings(own, 600 * at, 1000)) for at, own in enumerate(named)]
    assert sent == [0, 0, 0, 0, 1, 0]


def test_names_stay_text_in_a_mail_and_a_webhook(hook, tmp_path, capsys):
    name, mail = "<b>Mill</b> & *co*\r\nBcc: other@plant.example", Mailbox()
    spec = alerting(name, to={"mail": mail.url, "hook": f"{hook.url}?site=7"})
    spec["instruments"]["FT-2"]["description"] = "<img src=x> [a](b)"
    mail.start()
    with closing(mail):
        poll(spec, tmp_path, 300)
    (message,) = mail.messages
    title = "<b>Mill</b> & *co*  Bcc: other@plant.example: FT-2 is frozen"
    assert hook.titles == [title] and hook.attempts == ["/hook?site=7"]
    assert message["Subject"].split() == title.split() and message["Bcc"] is None
    assert message.get_content_type() == "text/plain"
    assert "<img src=x> [a](b)" in hook.messages[0]["message"]


def test_the_command_tries_each_receiver_and_shows_no_secret(hook, tmp_path, capsys, monkeypatch):
    token, path = "a1b2c3d4e5f6a7b8c9", tmp_path / "spec.yaml"
    path.write_text(json.dumps(alerting(to={"hook": {"env": "HOOK"}})))
    assert "alerts.to.hook: the environment variable HOOK" in cli(capsys, "alert", path)[2]
    monkeypatch.setenv("HOOK", f"{hook.url}/{token}")
    assert cli(capsys, "alert", path)[:2] == (0, "Sent to hook.\n")
    assert hook.titles == ["Mill: Test"] and hook.attempts == [f"/hook/{token}"]
    hook.status = 500
    status, _, errors = cli(capsys, "alert", path)
    assert status == 2 and "Not sent to hook" in errors and token not in errors
    monkeypatch.setenv("HOOK", f"nothing://{token}")
    status, _, errors = cli(capsys, "alert", path)
    assert status == 2 and "cannot use this address" in errors and token not in errors


@pytest.mark.parametrize(
    "address",
    [
        "mailtos://user:word@mail.example",
        "mailtos://mail.example?user=a&pass=b",
        "slack://T1/B2/C3",
        "https://hooks.slack.com/services/T1/B2/C3",
        "https://flows.example/run?sig=abc",
        "jsons://hook.example/?+Authorization=abc",
    ],
)
def test_a_spec_cannot_hold_a_secret_address(address):
    with pytest.raises(steamspec.SpecError, match="holds a secret"):
        steamspec.load(alerting(to={"one": address}))


def test_a_trouble_keeps_its_alert_while_its_diagnosis_changes():
    rules, minute = Rules("Mill", "UTC"), iter(range(0, 100_000, 600))

    def titles(*troubles):
        findings = [
            {"subjects": list(own), "title": own, "place": "", "facts": {}, "is_open": True}
            for own in troubles
        ]
        return [message.title[6:] for message in rules.on_findings(findings, next(minute), 1500)]

    assert titles("AB") == ["AB"]
    assert titles("ABC") == titles() == titles("B") == []
    assert titles("BC", "B") == ["BC"]
    assert titles("B") == titles("B") == []
    assert titles("B") == ["Ended: B or C"]
    assert titles() + titles() + titles() + titles() == ["Ended: B"]


def test_a_stored_folder_goes_on_with_its_accounts_and_its_waiting_alert(
    hook, tmp_path, monkeypatch
):
    stored = ROOT / "tests" / "stored_watch" / "format_1_service"
    spec, data = stored / "spec.yaml", stored / "data.csv"
    out = shutil.copytree(stored / "live", tmp_path / "live")
    monkeypatch.setenv("HOOK", hook.url)
    assert steamspec.watch(spec, data, out=out, once=True) == 20
    assert hook.titles == ["Mill (simulated): FT-2 reads outside its range"]
    whole = steamspec.run(spec, data)["accounts"]
    assert_frame_equal(steamspec.read_results(out)["accounts"], whole, rel_tol=1e-7)
