"""The archive that a source is handed: retries, checks of the reply, and a log of what was asked."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, TypeVar
from urllib.parse import urlsplit

from scenephot._core.archive import Archive, SkyRegion
from scenephot._core.errors import Unusable
from scenephot._inputs.archives.replies import excerpt, read_votable
from scenephot._inputs.archives.transport import Failure, Query, Refused

if TYPE_CHECKING:
    from astropy.table import Table

FIRST_PAUSE = 1.0  # seconds before a retry; it doubles each time, to let a busy service recover
_Content = TypeVar("_Content")


class Client(Archive):
    """`replies` holds each query that was answered well, with its reply."""

    def __init__(self, send: Callable[[Query], bytes], retries: int) -> None:
        self._send, self._retries = send, retries
        self.replies: list[tuple[Query, bytes]] = []
        self.warnings: list[str] = []

    def get(self, url: str, parameters: Mapping[str, str], read: Callable[[bytes], _Content]) -> _Content:
        return self._ask(Query("get", url, dict(parameters)), partial(_read_or_quote, read))

    def tap(self, url: str, adql: str, most_rows: int) -> "Table":
        return self._table(Query("tap", url, {"QUERY": adql, "MAXREC": str(most_rows)}), most_rows)

    def cone(self, url: str, region: SkyRegion) -> "Table":
        circle = {"RA": str(region.ra), "DEC": str(region.dec), "SR": str(region.radius)}
        return self._table(Query("cone", url, circle), None)

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    def _table(self, query: Query, most_rows: int | None) -> "Table":
        table, cut = self._ask(query, read_votable)
        if cut or len(table) == most_rows:
            self.warn(
                f"the reply of {_host(query)} was cut at its limit of {len(table)} rows, so stars of this "
                "field are missing; those that came are used"
            )
        return table

    def _ask(self, query: Query, read: Callable[[bytes], _Content]) -> _Content:
        tries = 0
        while True:
            tries += 1
            try:
                body = self._send(query)
                content = read(body)
            except Unusable as fault:
                if tries > self._retries or isinstance(fault, Refused):
                    times = "once" if tries == 1 else f"{tries} times"
                    status = fault.status if isinstance(fault, Failure) else None
                    raise Failure(f"{_host(query)} was asked {times}, and {fault}", status) from None
                time.sleep(FIRST_PAUSE * 2 ** (tries - 1))
            else:
                self.replies.append((query, body))
                return content


def _read_or_quote(read: Callable[[bytes], _Content], body: bytes) -> _Content:
    try:
        return read(body)
    except (Unusable, ValueError) as fault:
        raise Unusable(f"its reply cannot be read ({fault}); it sent {excerpt(body)}") from None


def _host(query: Query) -> str:
    return urlsplit(query.url).netloc.rpartition("@")[2] or query.url
