"""S3 and Google Cloud Storage, through Arrow's file systems."""

import io
import os
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any, BinaryIO
from urllib.parse import parse_qsl, unquote, urlencode

import pyarrow as pa
import pyarrow.fs

from gpualign.errors import OptionError, OutputError
from gpualign.escapes import without_credentials
from gpualign.formats.storage.location import UNFINISHED, Kind, Location, cause_of, unfinished

# Retries are few and short, since a rerun loses little.
_ATTEMPTS, _RETRY_SECONDS = 3, 15
_PIECE_BYTES = 40 * 2**20  # This is four of Arrow's parts of 10 MB, which go up together.
_MOST_ON_S3 = 10_000 * 10 * 2**20  # S3 takes 10,000 parts, and Arrow makes each of 10 MiB.
_KINDS: dict[Any, Kind] = {
    pyarrow.fs.FileType.File: "file",
    pyarrow.fs.FileType.Directory: "folder",
}


class StoredObject(Location):
    def __init__(self, url: str) -> None:
        self._address, _, self._query = url.partition("?")
        self.name = without_credentials(self._address)
        scheme, _, path = self.name.partition("://")
        self._path = path.rstrip("/")
        if scheme not in ("s3", "gs", "gcs"):
            raise OptionError(f"{self.name}: only s3:// and gs:// are known. Copy the file here.")
        self._is_gcs = scheme != "s3"
        if not self._is_gcs:
            self.most_bytes = _MOST_ON_S3

    def child(self, name: str) -> Location:
        return StoredObject(f"{self._address.rstrip('/')}/{name}?{self._query}")

    def kind(self) -> Kind:
        with self._store() as store:
            return _KINDS.get(store.get_file_info(self._path).type, "nothing")

    def listing(self) -> dict[str, Kind]:
        # Unless it is recursive, Arrow's listing of GCS has only the subfolders that have a marker.
        selector = pyarrow.fs.FileSelector(self._path, allow_not_found=True, recursive=self._is_gcs)
        with self._store() as store:
            found = store.get_file_info(selector)
        paths = ((each.path[len(self._path) :].strip("/").partition("/"), each) for each in found)
        return {name: "folder" if rest else _KINDS[e.type] for (name, _, rest), e in paths if name}

    def stamp(self) -> list[int]:
        with self._store() as store:
            found = store.get_file_info(self._path)
        return [found.size or 0, found.mtime_ns or 0]

    def open(self) -> Any:
        with self._store() as store:
            return store.open_input_file(self._path)

    def make_folder(self) -> None:
        """Does nothing, since a folder is only the start of its objects' names."""

    def remove(self) -> None:
        with suppress(FileNotFoundError), self._store() as store:
            store.delete_file(self._path)

    @contextmanager
    def publishing(self, overwrite: bool, rescues: bool = False) -> Iterator[BinaryIO]:
        """Gives a file that is uploaded once the block has ended well.

        Closing Arrow's stream completes an upload, even after an error or a signal.

        So the file is made on a local disk, and goes up a piece at a time, on a thread that no
        signal interrupts. An upload that fails or is killed is never completed.
        """
        suffix = "-" + self._path.rpartition("/")[2][-100:]
        descriptor, path = tempfile.mkstemp(suffix, "gpualign-")
        with unfinished(path), io.BufferedRandom(_Limited(descriptor, self)) as file:
            yield file
            file.flush()
            try:
                if not overwrite and self.kind() != "nothing":
                    raise FileExistsError("another file has taken its name")
                with ThreadPoolExecutor(1) as thread:
                    thread.submit(self._upload, file).result()
            except OSError as error:
                if not rescues:
                    raise
                UNFINISHED.discard(path)
                raise OutputError(
                    f"{self.name} cannot be written: {cause_of(error)}. The finished file is "
                    f"kept at {path}. Upload it from there."
                ) from None

    def _upload(self, file: BinaryIO) -> None:
        file.seek(0)
        with (
            self._store() as store,
            store.open_output_stream(self._path, compression=None) as stream,
        ):
            while piece := file.read(_PIECE_BYTES):
                stream.write(piece)
                # Arrow would queue the whole file. Turning off its background writes also bounds
                # that, but then it completes an upload that has lost a part.
                stream.flush()

    @contextmanager
    def _store(self) -> Iterator[Any]:
        """Gives Arrow's file system. Its errors all become OSError, which some of GCS's are not."""
        store = self._connected()
        try:
            yield store
        except pa.ArrowException as error:
            raise OSError(str(error)) from None

    def _connected(self) -> Any:
        bucket = self._path.partition("/")[0]
        user = self._address.partition("://")[2][: len(self._address) - len(self.name)][:-1]
        options = dict(parse_qsl(self._query))
        if not self._is_gcs:
            region = _first_set("AWS_REGION", "AWS_DEFAULT_REGION")
            endpoint = _first_set("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL")
            options = {"region": region, "endpoint_override": endpoint} | options
        try:
            return (_gcs if self._is_gcs else _s3)(bucket, user, **options)
        except (pa.ArrowException, TypeError):  # the message might show the credentials
            raise OptionError(
                f"{self.name} is not a usable address. Check its bucket, and what follows its '?'."
            ) from None


class _Limited(io.FileIO):
    """The local copy of an object, which stops a job as soon as it is too large to upload."""

    def __init__(self, descriptor: int, destination: Location) -> None:
        super().__init__(descriptor, "r+")
        self._destination = destination

    def write(self, content: Any) -> int:
        if self.tell() + memoryview(content).nbytes > self._destination.most_bytes:
            raise OutputError(self._destination.too_large("has passed"))
        return super().write(content)


@cache
def _s3(bucket: str, user: str, region: str, endpoint_override: str, scheme: str = "https") -> Any:
    """Connects to S3. Arrow's own reading of an address would retry a dead server for minutes."""
    key, _, secret = map(unquote, user.partition(":"))
    keys = {"access_key": key, "secret_key": secret} if secret else {}
    return pyarrow.fs.S3FileSystem(
        **keys,
        anonymous=user == "anonymous",
        region=region or (None if endpoint_override else pyarrow.fs.resolve_s3_region(bucket)),
        endpoint_override=endpoint_override or None,
        scheme=scheme,
        retry_strategy=pyarrow.fs.AwsStandardS3RetryStrategy(max_attempts=_ATTEMPTS),
    )


@cache
def _gcs(bucket: str, user: str, **options: str) -> Any:
    query = urlencode({"retry_limit_seconds": _RETRY_SECONDS} | options)
    return pyarrow.fs.FileSystem.from_uri(f"gs://{user}{'@' * bool(user)}{bucket}?{query}")[0]


def _first_set(*names: str) -> str:
    return next(filter(None, map(os.environ.get, names)), "")
