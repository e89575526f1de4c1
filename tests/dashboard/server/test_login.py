import stat

import pytest

from dashboard.server.accounts import Accounts
from dashboard.server.sessions import Attempts, Sessions
from dashboard.server.web import create_server
from engine.errors import InputError

PLANS = "/api/v1/plans"


def attempt(server, name, password, address="127.0.0.1", **more):
    form = {"name": name, "password": password, **more}
    return server.test_client().post("/login", data=form, environ_base={"REMOTE_ADDR": address})


def test_signing_in_leads_back_to_the_page_that_was_asked_for(server):
    client = server.test_client()
    form = client.get("/network?bus=7", follow_redirects=True)
    assert 'name="next" value="/network?bus=7"' in form.text
    assert attempt(server, "vic", "vic's password", next="/network?bus=7").location == "/network?bus=7"


def test_it_never_leads_to_another_site(server):
    for elsewhere in ("https://other.example", "//other.example", "/\\other.example", "/\t/other.example", "/\r\nA: b"):
        assert attempt(server, "vic", "vic's password", next=elsewhere).location == "/"


def test_a_wrong_name_and_a_wrong_password_look_alike_and_stay_text(server, caplog):
    wrong, unknown = attempt(server, "olga", "not the password"), attempt(server, '"><b>secret', "olga's password")
    for response in (wrong, unknown):
        assert response.status_code == 401
        assert "The name or password is wrong." in response.text
        assert "Set-Cookie" not in response.headers
    assert "<b>" not in unknown.text
    assert "as olga" in caplog.text
    assert "secret" not in caplog.text and "password" not in caplog.text


def test_the_sixth_attempt_waits_even_with_the_right_password(server):
    assert [attempt(server, "olga", f"guess {n}").status_code for n in range(5)] == [401] * 5
    sixth = attempt(server, "olga", "olga's password")
    assert sixth.status_code == 429
    assert 890 < int(sixth.headers["Retry-After"]) <= 900
    assert attempt(server, "olga", "olga's password", address="127.0.0.2").status_code == 303
    assert attempt(server, "vic", "vic's password").status_code == 303


def test_attempts_are_limited_by_address_and_by_name_and_then_forgotten():
    now = [0.0]
    attempts = Attempts(lambda: now[0])
    assert [attempts.begin("a", f"name {n}") for n in range(21)] == [0] * 20 + [900]
    assert [attempts.begin(f"address {n}", "olga") for n in range(101)] == [0] * 100 + [900]
    attempts.succeed("a", "someone else")
    now[0] = 899
    assert attempts.begin("a", "new") == 1
    now[0] = 900
    assert attempts.begin("a", "olga") == 0


def test_signing_out_ends_the_session_on_the_server(server, operator):
    copied = server.test_client()
    copied.set_cookie("daybreak_80", operator.get_cookie("daybreak_80").value)
    assert copied.get(PLANS).status_code == 200
    assert operator.post("/logout").location == "/login"
    assert copied.get(PLANS).status_code == 401


def test_a_session_outlives_a_restart_but_not_its_password_or_user(context, accounts, operator, viewer):
    restarted = create_server(context).test_client()
    restarted.set_cookie("daybreak_80", operator.get_cookie("daybreak_80").value)
    assert restarted.get(PLANS).status_code == 200
    accounts.set_user("olga", "operator", "another password")
    accounts.remove("user", "vic")
    assert [client.get(PLANS).status_code for client in (restarted, operator, viewer)] == [401] * 3


def test_a_session_ends_after_a_week_unused(accounts):
    now = [0.0]
    sessions = Sessions(accounts, lambda: now[0])
    key = sessions.open("vic", "vic's password")
    for day, expected in ((6, True), (12, True), (20, False)):
        now[0] = day * 86400
        assert bool(sessions.user(key)) is expected


def test_a_password_from_the_environment_binds_its_sessions_too(tmp_path, quick_hashes):
    def restarted(password):
        return Sessions(Accounts(tmp_path, {"DAYBREAK_VIEWER_PASSWORD": password}))

    key = restarted("the first one").open("viewer", "the first one")
    assert restarted("the first one").user(key).role == "viewer"
    assert restarted("the second one").user(key) is None


def test_a_full_disk_keeps_nobody_out(server, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("dashboard.server.sessions.write_private", full)
    assert attempt(server, "olga", "olga's password").status_code == 303


def test_no_secret_is_kept_in_the_clear(tmp_path):
    accounts = Accounts(tmp_path)
    accounts.set_user("olga", "operator", "correct horse")
    secrets = ["correct horse", accounts.add_token("scada", "viewer"), Sessions(accounts).open("olga", "correct horse")]
    assert accounts.find("user", "olga").digest.startswith("scrypt:")
    for name in ("accounts.json", "sessions.json"):
        path = tmp_path / "access" / name
        assert stat.S_IMODE(path.stat().st_mode) == 0o600
        assert not any(secret in path.read_text() for secret in secrets)


@pytest.mark.parametrize("variable", ["DAYBREAK_OPERATOR_PASSWORD", "DAYBREAK_VIEWER_TOKEN"])
def test_a_short_secret_is_refused_without_being_repeated(tmp_path, variable):
    with pytest.raises(InputError, match=variable) as refusal:
        Accounts(tmp_path, {variable: "abc123"})
    assert "abc123" not in str(refusal.value)
