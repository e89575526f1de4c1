"""Where the server can be reached from, and which Host and Origin headers fit that."""

import ipaddress
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import urlsplit

from engine.errors import refuse

DEFAULT_PORTS = {"http": 80, "https": 443}


class Origin(NamedTuple):
    scheme: str
    host: str
    port: int


def parse_origin(url: str) -> Origin | None:
    try:
        parts = urlsplit(url)
        if parts.scheme not in DEFAULT_PORTS or not parts.hostname or parts.username is not None:
            return None
        return Origin(parts.scheme, parts.hostname, parts.port or DEFAULT_PORTS[parts.scheme])
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    """By the name alone: what a name resolves to is in its owner's hands."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True)
class Exposure:
    host: str = "127.0.0.1"
    public_urls: tuple[str, ...] = ()
    """What browsers type, where that is not the address bound."""
    trusted_proxy: str | None = None
    """The address whose X-Forwarded-For and X-Forwarded-Proto are believed."""

    def __post_init__(self) -> None:
        for url in self.public_urls:
            if parse_origin(url) is None or urlsplit(url).path.strip("/"):
                remedy = "Give one such as https://daybreak.example.org, with no path"
                raise refuse(f"{url!r} is not a site's address", remedy, place="--public-url")
        if self.trusted_proxy not in (None, "*"):
            try:
                ipaddress.ip_address(self.trusted_proxy or "")
            except ValueError:
                remedy = "Give the proxy's, or * if nothing but the proxy can reach this server"
                raise refuse(f"{self.trusted_proxy!r} is not an IP address", remedy, place="--trusted-proxy") from None

    @property
    def private(self) -> bool:
        """Only this machine can reach the server."""
        return is_loopback(self.host) and not self.public_urls and self.trusted_proxy is None

    @property
    def origins(self) -> list[Origin]:
        return [origin for url in self.public_urls if (origin := parse_origin(url))]

    def accepts_host(self, header: str) -> bool:
        """A page whose name was pointed at this machine still sends its own name here."""
        asked = parse_origin(f"http://{header}")
        if asked is None:
            return False
        if is_loopback(asked.host) or asked.host == self.host.lower():
            return True
        if self.public_urls:
            return any(origin.host == asked.host for origin in self.origins)
        # A hosting platform chooses the name. Credentials are required there, and no cookie goes to another name.
        return not is_loopback(self.host)

    def accepts_origin(self, url: str, host_header: str) -> bool:
        origin = parse_origin(url)
        if origin is None:
            return False
        if any(origin.host == known.host for known in self.origins):
            return origin in self.origins
        # Behind a TLS proxy the scheme seen here is not the browser's.
        return origin == parse_origin(f"{origin.scheme}://{host_header}")

    def uses_tls(self, host_header: str) -> bool:
        asked = parse_origin(f"https://{host_header}")
        return asked in self.origins


def require_credentials(exposure: Exposure, has_accounts: bool) -> None:
    if not exposure.private and not has_accounts:
        where = exposure.public_urls[0] if exposure.public_urls else exposure.host or "every address"
        proxied = " behind a proxy" if exposure.trusted_proxy else ""
        raise refuse(
            f"Serving at {where}{proxied} would let other machines in, and there are no credentials",
            "Run `daybreak user add NAME --role operator` with the same site and store, "
            "or set DAYBREAK_OPERATOR_PASSWORD",
        )
