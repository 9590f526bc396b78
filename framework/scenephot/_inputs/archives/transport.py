"""One query over HTTP. pyvo speaks the protocols, and is imported only when a query is sent."""

import threading
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import Future, InvalidStateError
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from typing import Any, Literal

from scenephot._core.errors import Unusable
from scenephot._inputs.archives.replies import excerpt
from scenephot._version import __version__

MOST_BYTES = 2**29  # of a reply; the largest cutouts are a quarter of this
CHUNK_BYTES = 2**14
SLOWEST_RATE = 10_000  # bytes a second; any working connection is faster
BUSY = (408, 429)  # the statuses under 500 that may pass


@dataclass(frozen=True)
class Query:
    protocol: Literal["get", "tap", "cone"]
    url: str
    parameters: Mapping[str, str]


class Failure(Unusable):
    """A query gave nothing of use. `status` is the HTTP status, if that was the fault."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


class Refused(Failure):
    """The service rejects the query itself, so sending it again is of no use."""


def send(query: Query, timeout: float) -> bytes:
    """The reply's body. Raises `Unusable`, with what was seen, if none comes.

    The deadline is `timeout` seconds from now, and moves on only as fast as bytes arrive at `SLOWEST_RATE`.
    A socket's own time-out starts afresh with every byte, so the reply is read on a thread of its own.
    """
    import_module("pyvo")  # which takes a second, and is no part of the service's time
    start, body, reply = time.monotonic(), bytearray(), Future[None]()
    threading.Thread(target=_receive, args=(query, timeout, body, reply), daemon=True).start()
    while (left := start + timeout + len(body) / SLOWEST_RATE - time.monotonic()) > 0:
        with suppress(TimeoutError):
            reply.result(left)
            return bytes(body)
    reply.cancel()
    if body:
        raise Unusable(f"its reply stalled: {len(body):,} bytes came in {time.monotonic() - start:.0f} s")
    raise Unusable(f"it did not answer within {timeout:g} s")


def _receive(query: Query, timeout: float, body: bytearray, reply: Future[None]) -> None:
    with suppress(InvalidStateError):  # it was given up
        try:
            for chunk in _chunks(query, timeout):
                body += chunk
                if len(body) > MOST_BYTES or reply.cancelled():
                    raise Refused(f"its reply is over {MOST_BYTES:,} bytes")
        except Exception as error:
            reply.set_exception(error)
        else:
            reply.set_result(None)


def _chunks(query: Query, timeout: float) -> Iterator[bytes]:
    import requests

    try:
        with requests.Session() as session:
            session.headers["User-Agent"] = f"scenephot/{__version__}"
            session.request = partial(session.request, timeout=timeout)
            response = _in_protocol(query, session).submit()
            chunks, status = response.iter_content(CHUNK_BYTES), response.status_code
            if not response.ok:
                kind = Refused if status < 500 and status not in BUSY else Failure
                raise kind(f"it answered with HTTP status {status}: {excerpt(next(chunks, b''))}", status)
            yield from chunks
    except requests.Timeout:
        raise Unusable(f"it did not answer within {timeout:g} s") from None
    except requests.RequestException as error:
        raise Unusable(f"the connection failed ({_root_cause(error)})") from None


def _in_protocol(query: Query, session: Any) -> Any:
    from pyvo import dal

    given = query.parameters
    if query.protocol == "tap":
        return dal.TAPQuery(query.url.rstrip("/"), given["QUERY"], maxrec=given["MAXREC"], session=session)
    if query.protocol == "cone":
        centre = float(given["RA"]), float(given["DEC"])
        return dal.SCSQuery(query.url, centre, float(given["SR"]), session=session)
    plain = dal.DALQuery(query.url, session=session)
    plain.update(given)  # the constructor would put the names in upper case
    return plain


def _root_cause(error: BaseException) -> str:
    while inner := error.__cause__ or error.__context__:
        error = inner
    return getattr(error, "strerror", None) or str(error)
