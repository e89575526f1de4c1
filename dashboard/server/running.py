"""The serving process: its socket, its threads, its log and its end."""

import errno
import logging
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from flask import Flask
from waitress import create_server as create_waitress
from waitress import wasyncore

from dashboard.server.accounts import Accounts
from dashboard.server.context import Context
from dashboard.server.exposure import Exposure
from dashboard.server.web import MAX_REQUEST_BYTES, create_server
from engine.errors import DaybreakError, refuse

log = logging.getLogger("daybreak.web")

THREADS = 16
# A browser holds up to six. Waitress' own limit of 100 would stall the seventeenth screen.
CONNECTIONS = 500


def listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None)
        if number == errno.EADDRINUSE:
            raise DaybreakError(
                f"Port {port} on {host} is taken, perhaps by another Daybreak. Stop it, or choose another --port."
            ) from None
        if number == errno.EACCES:
            raise DaybreakError(f"This user may not listen on port {port}. Choose one above 1023.") from None
        if number is None or number < 0 or number == errno.EADDRNOTAVAIL:
            raise refuse(f"{host!r} is not an address of this machine", "Try 127.0.0.1", place="--host") from None
        raise


@contextmanager
def serving(server: Flask, listener: socket.socket | None = None) -> Iterator[str]:
    """Serve in the background, by default on a free loopback port. Gives the address."""
    listener = listener or listen("127.0.0.1", 0)
    proxy = server.extensions["daybreak.guard"].exposure.trusted_proxy
    trust = {"trusted_proxy": proxy, "trusted_proxy_headers": {"x-forwarded-for", "x-forwarded-proto"}} if proxy else {}
    channels: dict[int, Any] = {}
    waitress = create_waitress(
        server,
        map=channels,
        sockets=[listener],
        threads=THREADS,
        connection_limit=CONNECTIONS,
        asyncore_use_poll=True,
        max_request_body_size=MAX_REQUEST_BYTES,
        # The guard has to see that a proxy is there. Nothing believes what these headers say.
        clear_untrusted_proxy_headers=False,
        ident="Daybreak",
        **trust,
    )
    thread = threading.Thread(target=waitress.run, name="http", daemon=True)
    thread.start()
    host, port = listener.getsockname()[:2]
    try:
        yield f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
    finally:
        # Requests under way finish first. Sockets are closed by the thread that polls them.
        waitress.task_dispatcher.shutdown(timeout=5)
        waitress.trigger.pull_trigger(lambda: wasyncore.close_all(channels, ignore_all=True))
        thread.join(5)


def start_logging() -> None:
    """To standard error, in UTC. Libraries stay at warnings, because httpx logs addresses with their keys."""
    level = os.environ.get("DAYBREAK_LOG", "info").upper()
    if level not in ("DEBUG", "INFO", "WARNING", "ERROR"):
        raise refuse(f"{level.lower()!r} is not a log level", "Use debug, info, warning or error", place="DAYBREAK_LOG")
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("daybreak").setLevel(level)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)


def serve(context: Context, exposure: Exposure, accounts: Accounts, listener: socket.socket) -> None:
    """Serve and run the morning loop until SIGTERM or Ctrl-C."""
    server = create_server(context, exposure, accounts)
    if not accounts.all():
        log.info("There are no accounts, so everyone on this machine is an operator")
    # A flag and not an Event: a handler runs on this thread, which may hold the Event's lock.
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _: signals.append(received))
    with serving(server, listener) as url:
        try:
            context.service.start()
            print(f"Daybreak is at {url}", flush=True)
            while not signals:
                time.sleep(0.2)
            log.info("Stopping on %s", signal.Signals(signals[0]).name)
        finally:
            context.stop()
