"""Host, Origin and headers. The test client opens no socket, so the names here are only text in headers."""

import pytest

from dashboard.server.accounts import Accounts
from dashboard.server.exposure import Exposure, require_credentials
from dashboard.server.web import MAX_REQUEST_BYTES, create_server
from engine.errors import InputError

APPROVE = "/api/v1/plans/today/approve"
HERE = "http://localhost:8050"


@pytest.fixture
def local(context, today):
    """Loopback with no accounts, as a newcomer starts it."""
    return create_server(context).test_client()


def test_on_loopback_without_accounts_the_caller_is_an_operator(local, store):
    own_page = {"Origin": HERE, "Sec-Fetch-Site": "same-origin"}
    assert local.post(APPROVE, base_url=HERE, headers=own_page).status_code == 200
    assert store.entry("today").approval.who == "local"


def test_only_loopback_names_are_answered(local):
    for host in ("localhost", "LOCALHOST:8050", "127.0.0.1:9000", "[::1]:8050"):
        assert local.get("/api/v1/plans", headers={"Host": host}).status_code == 200, host
    for host in ("other.example", "other.example:8050", "localhost.other.example", "127.0.0.1.example", "a@localhost"):
        for path in ("/", "/api/v1/plans", "/health", "/login"):
            assert local.get(path, headers={"Host": host}).status_code == 403, (host, path)


def test_another_sites_page_can_neither_read_nor_change(local, store):
    for headers in (
        {"Origin": "http://other.example"},
        {"Origin": "null"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "http://localhost:8050.other.example"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ):
        for method, path in (("POST", APPROVE), ("OPTIONS", APPROVE), ("GET", "/api/v1/plans")):
            response = local.open(path, method=method, base_url=HERE, headers=headers)
            assert response.status_code == 403, (headers, method)
            assert "Access-Control-Allow-Origin" not in response.headers
    assert local.post(APPROVE, base_url=HERE, headers={"Referer": "http://other.example/form"}).status_code == 403
    assert store.entry("today").approval is None


def test_a_link_in_a_notice_opens_the_page_but_a_form_elsewhere_does_not_post(local):
    followed = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document", "Referer": "https://mail.example/"}
    assert local.get("/", headers=followed).status_code == 200
    assert local.post(APPROVE, headers=followed).status_code == 403


def test_a_proxy_in_front_of_a_server_without_accounts_is_refused(local):
    response = local.get("/api/v1/plans", headers={"X-Forwarded-For": "192.0.2.7"})
    assert response.status_code == 403
    assert "daybreak user add" in response.json["error"]


def test_the_first_account_shuts_the_door_and_losing_it_opens_nothing(local, store):
    accounts = Accounts(store.folder)
    token = {"Authorization": f"Bearer {accounts.add_token('scada', 'viewer')}"}
    assert local.get("/api/v1/plans").status_code == 401
    assert local.get("/api/v1/plans", headers=token).status_code == 200
    accounts.remove("token", "scada")
    assert local.get("/api/v1/plans", headers=token).status_code == 401
    assert local.get("/api/v1/plans").status_code == 401


def test_a_damaged_accounts_file_lets_nobody_in(local, store):
    (store.folder / "access").mkdir()
    (store.folder / "access" / "accounts.json").write_text("{")
    response = local.get("/api/v1/plans")
    assert response.status_code == 500
    assert str(store.folder) not in response.text


@pytest.mark.parametrize("host_header", ["grid.example", "127.0.0.1:8050"], ids=["kept", "rewritten"])
def test_behind_a_tls_proxy(context, accounts, today, host_header):
    client = create_server(context, Exposure(public_urls=("https://grid.example/",))).test_client(use_cookies=False)
    headers = {"Host": host_header, "Origin": "https://grid.example"}
    login = client.post("/login", data={"name": "olga", "password": "olga's password"}, headers=headers)
    cookie, *attributes = login.headers["Set-Cookie"].split("; ")
    assert {"Secure", "HttpOnly", "SameSite=Lax"} <= set(attributes)
    assert login.location == "/"
    headers["Cookie"] = cookie
    assert client.post(APPROVE, headers=headers).status_code == 200
    assert client.post(APPROVE, headers=headers | {"Origin": "http://grid.example"}).status_code == 403
    assert client.get("/health", headers={"Host": "other.example"}).status_code == 403
    assert "Strict-Transport-Security" in client.get("/health", headers={"Host": "grid.example"}).headers


def test_on_a_hosting_platform_any_name_is_answered_but_not_any_origin(context, today):
    token = "a long token from the host=="
    given = Accounts(context.store.folder, {"DAYBREAK_OPERATOR_TOKEN": token})
    client = create_server(context, Exposure("0.0.0.0"), given).test_client()
    headers = {"Host": "app.example", "Authorization": f"Bearer {token}"}
    assert client.post(APPROVE, headers={"Host": "app.example"}).status_code == 401
    assert client.post(APPROVE, headers=headers | {"Origin": "https://other.example"}).status_code == 403
    approved = client.post(APPROVE, headers=headers | {"Origin": "https://app.example"})
    assert approved.json["approval"]["who"] == "token:operator"


@pytest.mark.parametrize(
    "exposure",
    [
        *map(Exposure, ("0.0.0.0", "::", "", "192.0.2.7", "server.example", "localhost.example")),
        Exposure(public_urls=("https://grid.example",)),
        Exposure(trusted_proxy="127.0.0.1"),
    ],
    ids=repr,
)
def test_any_other_address_needs_credentials(exposure):
    with pytest.raises(InputError, match="no credentials"):
        require_credentials(exposure, has_accounts=False)
    require_credentials(exposure, has_accounts=True)


@pytest.mark.parametrize("url", ["grid.example", "ftp://grid.example", "https://grid.example/app", "https://a:b"])
def test_a_public_url_must_be_a_whole_site(url):
    with pytest.raises(InputError, match="--public-url"):
        Exposure(public_urls=(url,))


def test_every_kind_of_answer_carries_the_security_headers(local):
    for response in (local.get("/"), local.get("/api/v1/nothing"), local.get("/", headers={"Host": "other.example"})):
        policy = dict(part.split(" ", 1) for part in response.headers["Content-Security-Policy"].split("; "))
        assert policy["frame-ancestors"] == "'none'"
        assert "unsafe" not in policy["script-src"]
        assert response.headers["X-Content-Type-Options"] == "nosniff"
        assert response.headers["Cache-Control"] == "no-store"


def test_an_oversized_request_is_refused_unread(local):
    def post(path, size):
        return local.post(path, json={}, environ_overrides={"CONTENT_LENGTH": str(size)}).status_code

    assert post("/_dash-update-component", MAX_REQUEST_BYTES + 1) == 413
    assert post("/api/v1/actuals", 17 * 2**20) == 413
    assert local.post("/login", data={"name": "x" * 20000}).status_code == 413
