"""The whole WSGI application."""

import secrets

from flask import Flask

from dashboard.app import create_app
from dashboard.pages.site.sheets import add_cell_check
from dashboard.server.accounts import Accounts
from dashboard.server.api import add_api
from dashboard.server.context import MAX_UPLOAD_BYTES, Context
from dashboard.server.exposure import Exposure
from dashboard.server.guard import Guard
from dashboard.server.login import add_login
from dashboard.server.monitoring import add_monitoring
from dashboard.server.responses import add_error_handlers, add_headers, add_request_log

MAX_REQUEST_BYTES = MAX_UPLOAD_BYTES * 4 // 3 + 2**20


def create_server(context: Context, exposure: Exposure | None = None, accounts: Accounts | None = None) -> Flask:
    """Starts nothing and writes nothing. The Dash app is `extensions["daybreak.dash"]`."""
    server = Flask(__name__, static_folder=None)
    server.config.update(MAX_CONTENT_LENGTH=MAX_REQUEST_BYTES, SECRET_KEY=secrets.token_hex())
    server.extensions["daybreak"] = context

    # Flask runs the hooks before a request in this order, and those after it in reverse.
    add_monitoring(server, context)
    add_request_log(server)
    context.accounts = accounts or Accounts(context.store.folder)
    guard = Guard(context.accounts, exposure or Exposure())
    guard.watch_routes(server)
    add_login(server)
    add_api(server)
    add_cell_check(server)
    app = server.extensions["daybreak.dash"] = create_app(server, context)
    guard.watch_callbacks(server, app)
    add_headers(server, app)
    add_error_handlers(server)
    return server
