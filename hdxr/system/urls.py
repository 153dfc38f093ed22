"""Files and folders at fsspec URLs. A request that fails for a passing reason is tried again."""

import errno
import io
import re
import uuid
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

from hdxr.errors import InputError
from hdxr.system.paths import Location, is_url, local_path, real_path

T = TypeVar("T")

#: Waits are random, and their limit doubles from the first to the longest. No attempt starts after the last second.
_ATTEMPTS, _FIRST_WAIT, _LONGEST_WAIT, _LAST_SECOND = 10, 0.1, 10.0, 60.0

_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)

#: aiohttp's and botocore's broken connections, by name, since neither need be installed. Python's has one of these.
_BROKEN_CONNECTIONS = {
    "ClientConnectionError",
    "ClientPayloadError",
    "ConnectionError",
    "HTTPClientError",
    "IncompleteReadError",
}

#: The roots of those libraries' other errors, such as missing credentials.
_CLIENT_ERRORS = {"BotoCoreError", "ClientError"}

#: These are answers about a name, which callers act on.
_ANSWERS = (FileNotFoundError, FileExistsError, NotADirectoryError, IsADirectoryError)

#: On these, a file appears only when its upload is complete.
_OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "memory"}


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    """fsspec wraps a server's errors, even in a FileNotFoundError."""
    while error is not None:
        yield error
        error = error.__cause__


def _status(error: BaseException) -> Any:
    response = getattr(error, "response", None)
    answer = response.get("ResponseMetadata", {}) if isinstance(response, dict) else {}
    return answer.get("HTTPStatusCode") or getattr(error, "status", None) or getattr(error, "code", None)


def _kinds(error: BaseException) -> set[str]:
    return {kind.__name__ for kind in type(error).__mro__}


def is_transient(error: BaseException | None) -> bool:
    """Tell a busy server or a broken connection."""
    return any(
        _status(cause) in _TRANSIENT_STATUSES
        or isinstance(cause, TimeoutError)
        or getattr(cause, "errno", None) == errno.EBUSY
        or _BROKEN_CONNECTIONS & _kinds(cause)
        for cause in _causes(error)
    )


class Unavailable(InputError):
    """A server still fails after every attempt. That says nothing about what it holds."""


class Refused(OSError, Unavailable):
    """A server will not serve a request, and asking again would not help."""

    denied = False  #: it was for lack of a right, which is also how some servers say that a file is absent


def _refusal(place: object, error: Exception) -> Exception:
    """Explain a server's error, and give back any other. The original is dropped, since some cannot be pickled."""
    denied = any(isinstance(cause, PermissionError) or _status(cause) in (401, 403) for cause in _causes(error))
    of_server = isinstance(error, OSError) or _CLIENT_ERRORS & _kinds(error)
    if not denied and (isinstance(error, _ANSWERS) or not of_server):
        return error
    reason = error.__cause__ if isinstance(error, _ANSWERS) else getattr(error, "strerror", None) or error
    refusal = Refused(
        f"The server of {place} refused a request ({str(reason).rstrip('.')}). Check that you have credentials, that "
        "they have not expired, and that they give this right. With --checkpoint, finished work is kept."
    )
    refusal.denied = denied
    return refusal


def _back_off(place: object) -> dict[str, Any]:
    import tenacity

    def give_up(state: Any) -> None:
        error = state.outcome.exception()
        raise Unavailable(
            f"The server of {place} is busy or out of reach: {state.attempt_number} attempts failed, the last with "
            f"{type(error.__cause__ or error).__name__} ({error.__cause__ or error}). Check the address and the "
            "connection, and try again. With --checkpoint, finished work is kept."
        )

    return {
        "retry": tenacity.retry_if_exception(is_transient),
        "wait": tenacity.wait_random_exponential(_FIRST_WAIT, _LONGEST_WAIT),
        "stop": tenacity.stop_after_attempt(_ATTEMPTS) | tenacity.stop_after_delay(_LAST_SECOND),
        "retry_error_callback": give_up,
    }


async def with_retries(place: object, request: Callable[..., Awaitable[T]], *args: Any) -> T:
    """Make an asynchronous request to the server of `place`."""
    from tenacity import AsyncRetrying

    try:
        return await AsyncRetrying(**_back_off(place))(request, *args)
    except Exception as error:
        failure = _refusal(place, error)
    raise failure


@dataclass(frozen=True)
class Url:
    """A URL with its file system's options. Its methods are those of `Path` where it can be."""

    address: str
    options: dict[str, Any]

    def __str__(self) -> str:
        return self.address

    __fspath__ = __str__

    def __hash__(self) -> int:
        return hash(self.address)

    def __truediv__(self, name: str) -> "Url":
        inner, chained, outer = self.address.partition("::") if "://" in self.address.partition("::")[0] else ("",) * 3
        return replace(self, address=f"{inner}/{name}::{outer}" if chained else f"{self.address}/{name}")

    @property
    def name(self) -> str:
        return self.address.rpartition("/")[2]

    @property
    def parent(self) -> "Url":
        return replace(self, address=self.address.rpartition("/")[0])

    @property
    def parents(self) -> Iterator["Url"]:
        folder = self
        while "/" in folder.address.rpartition("://")[2]:
            yield (folder := folder.parent)

    def locate(self) -> tuple[Any, str]:
        """The file system, and the path within it."""
        from fsspec.core import url_to_fs

        try:
            return url_to_fs(self.address, **self.options)
        except (ImportError, ValueError) as error:
            remedy = "pip install 'hdxr[s3]'" if "s3://" in self.address else "check the start of the URL"
            raise InputError(f"Cannot reach {self} ({error}): {remedy}.") from error

    def request(self, call: Callable[[Any, str], T]) -> T:
        """Call a function of the file system and the path. It sees no listing from before, which may be stale."""
        from tenacity import Retrying

        system, path = self.locate()
        system.invalidate_cache()
        try:
            return Retrying(**_back_off(self))(call, system, path)
        except Exception as error:
            failure = _refusal(self, error)
        raise failure

    def info(self) -> dict[str, Any] | None:
        """What the server says of the file or folder, or None if it has none."""
        try:
            return self.request(lambda system, path: system.info(path))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def exists(self) -> bool:
        return self.info() is not None  # fsspec's own takes any failure for absence

    def is_dir(self) -> bool:
        return (self.info() or {}).get("type") == "directory"

    def iterdir(self) -> list["Url"]:
        """A folder made in a console is an empty key that ends in a slash, and S3 lists it as lying in itself."""
        own, entries = self.request(lambda system, path: (path.strip("/"), system.ls(path, detail=False)))
        return [self / entry.rstrip("/").rpartition("/")[2] for entry in entries if entry.strip("/") != own]

    def files(self) -> list[str]:
        """The names of all files below this folder, relative to it. Keys that only mark a folder are none."""
        return self.request(lambda system, path: [key[len(path) + 1 :] for key in system.find(path) if key[-1] != "/"])

    def read_bytes(self) -> bytes:
        return self.request(lambda system, path: system.cat_file(path))

    def write_bytes(self, data: bytes) -> None:
        """Replace the file in one step."""

        def write(system: Any, path: str) -> None:
            if _OBJECT_STORES & ({system.protocol} if isinstance(system.protocol, str) else set(system.protocol)):
                system.pipe_file(path, data)
                return
            folder, _, name = path.rpartition("/")
            system.makedirs(folder, exist_ok=True)
            system.pipe_file(draft := f"{folder}/.partial-{name}", data)
            system.mv(draft, path)

        self.request(write)

    def remove(self) -> None:
        """Delete the file or folder, if it is there."""
        if (details := self.info()) is None:
            return
        if details["type"] == "directory":
            if not set("*?[") & set(self.address):  # fsspec would delete whatever matches such a name
                with suppress(FileNotFoundError):
                    self.request(lambda system, path: system.rm(path, recursive=True))
            # s3fs deletes many keys in one request, and ignores those that the server refuses. One by one, it tells.
            for name in self.files():
                (self / name)._unlink()
        else:
            self._unlink()

    def may_delete(self) -> bool:
        """Whether files in this folder can be deleted. A server checks that right also for a name that is not there."""
        try:
            (self / f".partial-{uuid.uuid4().hex[:8]}")._unlink()
        except Refused as refusal:
            if not refusal.denied:
                raise
            return False
        return True

    def _unlink(self) -> None:
        with suppress(FileNotFoundError):
            self.request(lambda system, path: system.rm_file(path))


def located(path: Location, storage_options: dict[str, Any] | None = None) -> Any:
    """Give a URL as a `Url`, even one that has been through `Path`. A path on this machine stays as it is."""
    if isinstance(path, Url) or not isinstance(path, str | Path) or not is_url(path):
        return path
    address = re.sub(r":/(?!/)", "://", path.as_posix()) if isinstance(path, Path) else path
    if address.startswith(("file:", "local:")):
        return local_path(re.sub(r"^(\w+)://(?!/)", r"\1:///", address) if isinstance(path, Path) else address)
    from fsspec.config import conf

    # fsspec's own settings go with the URL, so that workers reach the same server.
    settings = {} if "::" in address else conf.get(address.partition("://")[0], {})
    return Url(address.rstrip("/"), {**settings, **(storage_options or {})})


def resolved(path: Location) -> Path | Url:
    """The place that a path or a URL means, however it is spelled."""
    return place if isinstance(place := located(path), Url) else real_path(place)


def readable(path: Location) -> Any:
    """What NumPy, pandas and zipfile can read: a URL's bytes, or a path as it is."""
    return io.BytesIO(path.read_bytes()) if isinstance(path, Url) else path
