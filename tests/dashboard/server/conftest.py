import os
from functools import partial

import pandas as pd
import pytest
from werkzeug.security import generate_password_hash

from dashboard.server.accounts import Accounts
from dashboard.server.context import Context
from dashboard.server.web import create_server
from engine.jobs.service import Service
from engine.store import Store
from tests.dashboard.clinic import write_site
from tests.store import handmade


@pytest.fixture(autouse=True)
def own_environment(monkeypatch):
    for name in [name for name in os.environ if name.startswith("DAYBREAK_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def quick_hashes(monkeypatch):
    quick = partial(generate_password_hash, method="pbkdf2:sha256:10")
    monkeypatch.setattr("dashboard.server.accounts.generate_password_hash", quick)


@pytest.fixture
def store(tmp_path):
    return Store(tmp_path / "store")


@pytest.fixture
def today(store):
    """A stored plan, `today`, that began two hours ago."""
    return store.save(handmade.plan("today", pd.Timestamp.now("UTC").floor("h") - 2 * handmade.HOUR))


@pytest.fixture
def context(tmp_path, store):
    service = Service(write_site(tmp_path / "site"), store)
    yield Context(service)
    service.stop()


@pytest.fixture
def accounts(store, quick_hashes):
    accounts = Accounts(store.folder)
    accounts.set_user("olga", "operator", "olga's password")
    accounts.set_user("vic", "viewer", "vic's password")
    return accounts


@pytest.fixture
def server(context, accounts):
    return create_server(context)


@pytest.fixture
def sign_in(server):
    def sign_in(name, on=server):
        client = on.test_client()
        assert client.post("/login", data={"name": name, "password": f"{name}'s password"}).status_code == 303
        return client

    return sign_in


@pytest.fixture
def operator(sign_in):
    return sign_in("olga")


@pytest.fixture
def viewer(sign_in):
    return sign_in("vic")
