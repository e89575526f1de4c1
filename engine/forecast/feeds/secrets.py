"""Tokens: read from the environment, and struck from everything that is shown, logged or kept."""

import logging
import os
import re
from urllib.parse import quote, quote_plus

from engine.errors import refuse

_MASK = "***"
# Striking a shorter string from a reply could change its numbers.
_LEAST_LENGTH_IN_DATA = 8
_spellings: frozenset[str] = frozenset()


def secret(variable: str) -> str | None:
    """Its value, which from now on is redacted."""
    global _spellings
    value = os.environ.get(variable, "").strip()
    if value:
        _spellings |= {value, quote(value, safe=""), quote(value), quote_plus(value)}
    return value or None


def required_secret(variable: str, place: str) -> str:
    if value := secret(variable):
        return value
    raise refuse(f"The environment variable {variable} is not set", "Set it to the service's token", "site.toml", place)


def redact(text: str) -> str:
    for spelling in sorted(_spellings, key=len, reverse=True):
        text = re.sub(re.escape(spelling), _MASK, text, flags=re.IGNORECASE)
    return text


def redact_reply(body: bytes) -> bytes:
    """Some services repeat the request in their reply."""
    for spelling in sorted(_spellings, key=len, reverse=True):
        if len(spelling) >= _LEAST_LENGTH_IN_DATA:
            body = body.replace(spelling.encode(), _MASK.encode())
    return body


def _redact_record(record: logging.LogRecord) -> bool:
    record.msg, record.args = redact(record.getMessage()), None
    return True


# httpx logs each address, and httpcore each reply's headers.
for _name in ("httpx", "httpcore.http11", "httpcore.http2", "httpcore.proxy"):
    logging.getLogger(_name).addFilter(_redact_record)
