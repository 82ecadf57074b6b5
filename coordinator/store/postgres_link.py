"""One connection to PostgreSQL: made when it is needed, bounded in every wait, and safe for any text."""

import re
import select
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader
from psycopg.conninfo import conninfo_to_dict

from coordinator.store.address import URL_FORM, DatabaseUrl
from coordinator.store.engine import StoreError
from roadwatt.errors import InputError

CONNECT_S = 2
LEAST_REST_S = 0.1
# The server gives up on a statement first, which spares the connection and its locks.
ANSWER_MARGIN_S = 1.0


def escaped(text: str) -> str:
    """PostgreSQL's text cannot hold NUL. Valid JSON holds neither character, so it is stored as it is."""
    return text.replace("\1", "\1b").replace("\0", "\1a")


class _Unescaping(Loader):
    def load(self, data: Buffer) -> str:
        text = str(data, "utf-8")
        return text.replace("\1a", "\0").replace("\1b", "\1") if "\1" in text else text


class _Connection(psycopg.Connection[Any]):
    """A frozen server still acknowledges packets, so no TCP time-out would end the wait for it."""

    patience_s: float = CONNECT_S

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        return super().wait(self._bounded(gen), *arguments, **options)

    def _bounded(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        """psycopg resumes it ten times a second, also when the socket is not ready."""
        end_s = time.monotonic() + self.patience_s
        try:
            wanted = next(steps)
            while (ready := (yield wanted)) or time.monotonic() < end_s:
                wanted = steps.send(ready)
        except StopIteration as done:
            return done.value
        raise psycopg.OperationalError(f"no answer within {self.patience_s:g} s")


class Link:
    """A connection to PostgreSQL that reconnects when it is needed and times out every wait."""

    def __init__(
        self, url: DatabaseUrl, patience_s: float, greet: Callable[[], None], *, to_write: bool
    ) -> None:
        """`greet` is the first to use each new connection."""
        try:
            given = conninfo_to_dict(url.with_password)
        except (psycopg.Error, UnicodeError):  # Its words may quote the password.
            raise InputError(str(url), f"has an unknown parameter, or is not {URL_FORM}") from None
        defaults = {
            "application_name": "roadwatt",
            "connect_timeout": CONNECT_S,
            "tcp_user_timeout": round(1000 * (patience_s + ANSWER_MARGIN_S)),
            "target_session_attrs": "read-write" if to_write else "any",
        }
        self._options: dict[str, Any] = defaults | given | {"client_encoding": "UTF8"}
        self._patience_s, self._greet = patience_s, greet
        self._connection: _Connection | None = None
        self._is_in_transaction = False
        self._rest_until_s, self._failure = 0.0, ""

    def close(self, last_query: str) -> None:
        if self._connection:
            with suppress(StoreError):
                self._run(last_query)
        self._drop()
        self._rest_until_s, self._failure = float("inf"), "the store is closed"

    def reach(self) -> None:
        """A transaction never goes on in another connection than the one that it began in."""
        if self._is_in_transaction:
            if not self._connection:
                raise StoreError(self._failure)
            return
        if self._connection and _has_news(self._connection):
            # Unasked, a server speaks only to say goodbye.
            with suppress(StoreError):
                self._run("SELECT")
        if not self._connection:
            self._connect()

    def execute(self, query: str, *parameters: object) -> psycopg.Cursor[Any]:
        self.reach()
        return self._run(query, *parameters)

    @contextmanager
    def transaction(self, idle_ms: int) -> Iterator[None]:
        """A client that freezes inside it is cut off after `idle_ms`, so that others get its rows."""
        if self._is_in_transaction:
            yield
            return
        self.reach()
        self._is_in_transaction = True
        try:
            self.execute("BEGIN; SET LOCAL idle_in_transaction_session_timeout = ?", idle_ms)
            yield
            if self.execute("COMMIT").statusmessage != "COMMIT":
                raise StoreError(self._failure)
        except BaseException:
            with suppress(StoreError):
                self.execute("ROLLBACK")
            raise
        finally:
            self._is_in_transaction = False

    def _run(self, query: str, *parameters: object) -> psycopg.Cursor[Any]:
        assert self._connection
        values = [escaped(each) if isinstance(each, str) else each for each in parameters]
        started_s = time.monotonic()
        try:
            return self._connection.execute(query.replace("?", "%s"), values)
        except psycopg.Error as error:
            self._failure = _in_one_line(error)
            if self._connection.closed:
                self._drop()
            elif self._connection.info.transaction_status == psycopg.pq.TransactionStatus.ACTIVE:
                self._rest(started_s)
            raise StoreError(self._failure) from None

    def _connect(self) -> None:
        if (started_s := time.monotonic()) < self._rest_until_s:
            raise StoreError(self._failure)
        try:
            # A client cursor sends each query as one message. Between the several messages of the extended
            # protocol the server's idle time-outs do not run, so a client frozen there would keep its locks.
            self._connection = _Connection.connect(
                autocommit=True, cursor_factory=psycopg.ClientCursor, prepare_threshold=None, **self._options
            )
            self._connection.patience_s = self._patience_s + ANSWER_MARGIN_S
            self._connection.adapters.register_loader("text", _Unescaping)
            self._greet()
        except (psycopg.Error, UnicodeError) as error:
            self._failure = _in_one_line(error)
            self._rest(started_s)
            raise StoreError(self._failure) from None
        except (StoreError, InputError) as error:
            self._failure = str(error)
            self._rest(started_s)
            raise

    def _rest(self, started_s: float) -> None:
        """So that a database that is down takes at most half of the caller's time, and ten tries a second."""
        self._drop()
        now_s = time.monotonic()
        self._rest_until_s = now_s + min(max(LEAST_REST_S, now_s - started_s), 2 * CONNECT_S)

    def _drop(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None


def _has_news(connection: _Connection) -> bool:
    poll = select.poll()
    poll.register(connection.fileno(), select.POLLIN)
    return bool(poll.poll(0))


def _in_one_line(error: Exception) -> str:
    """Further lines may quote records."""
    return "the database cannot be used: " + re.sub(r"\s+", " ", str(error).partition("\n")[0])
