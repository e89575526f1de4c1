"""One GET, bounded in time, attempts and size."""

import threading
from concurrent.futures import Future
from time import sleep

import httpx

from engine.forecast.feeds.secrets import redact_reply

MAX_REPLY_BYTES = 32 * 2**20
_MAX_REDIRECTS = 3
_MAX_WAIT_SECONDS = 10.0


class FeedError(Exception):
    """The message holds neither the address nor the server's words, since either may hold a token."""

    def __init__(self, message: str, *, status: int | None = None, wait_seconds: float | None = None) -> None:
        super().__init__(message)
        self.status = status
        self.wait_seconds = wait_seconds
        """The least wait before trying again. None if that is pointless."""


def fetch(url: str, *, user_agent: str, timeout_seconds: float, retries: int) -> bytes:
    attempt = 0
    while True:
        try:
            return redact_reply(_attempt(url, user_agent, timeout_seconds))
        except FeedError as error:
            if attempt == retries or error.wait_seconds is None or error.wait_seconds > _MAX_WAIT_SECONDS:
                raise
            sleep(min(max(error.wait_seconds, 2.0**attempt), _MAX_WAIT_SECONDS))
        attempt += 1


def _attempt(url: str, user_agent: str, timeout_seconds: float) -> bytes:
    # httpx times each read alone, so only a thread bounds a slow name look-up or a reply that trickles.
    result: Future[bytes] = Future()
    headers = {"User-Agent": user_agent, "Accept-Encoding": "gzip"}

    def work(client: httpx.Client) -> None:
        try:
            result.set_result(_get(client, url))
        except Exception as error:
            result.set_exception(error)

    try:
        with httpx.Client(headers=headers, timeout=timeout_seconds) as client:
            threading.Thread(target=work, args=(client,), daemon=True).start()
            return result.result(timeout_seconds)
    except (TimeoutError, httpx.TimeoutException):
        failure = FeedError(f"no whole reply came within {timeout_seconds:g} s", wait_seconds=0)
    except httpx.ConnectError as error:
        untrusted = "CERTIFICATE_VERIFY_FAILED" in str(error)
        failure = FeedError(
            "the server's certificate is not trusted" if untrusted else "the server could not be reached",
            wait_seconds=None if untrusted else 0,
        )
    except (httpx.HTTPError, httpx.InvalidURL, OSError, ValueError) as error:
        failure = FeedError(f"the request failed ({type(error).__name__})", wait_seconds=0)
    # Raised out here so that no traceback chains to an error that holds the address.
    raise failure


def _get(client: httpx.Client, url: str) -> bytes:
    request = client.build_request("GET", url)
    for _ in range(_MAX_REDIRECTS + 1):
        response = client.send(request, stream=True)
        try:
            onward = response.next_request
            if onward is None:
                return _body(response)
            if onward.url.host != request.url.host or onward.url.scheme not in ("https", request.url.scheme):
                raise FeedError("the server redirects to another host or to plain HTTP; give the final address as url")
            request = onward
        finally:
            response.close()
    raise FeedError("the server redirects too often")


def _body(response: httpx.Response) -> bytes:
    status = response.status_code
    if status != 200:
        message = f"the server answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
        asked = response.headers.get("Retry-After", "")
        wait = float(asked) if asked.isdecimal() else 0.0
        raise FeedError(message, status=status, wait_seconds=wait if status in (408, 429) or status >= 500 else None)
    if response.headers.get("Content-Encoding", "identity").lower() not in ("identity", "gzip"):
        raise FeedError("the reply is packed in a way that was not asked for")
    body = bytearray()
    for chunk in response.iter_bytes():
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise FeedError(f"the reply is larger than {MAX_REPLY_BYTES // 2**20} MiB")
    return bytes(body)
