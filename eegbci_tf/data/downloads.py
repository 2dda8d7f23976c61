"""The data directory, and verified downloads into it."""

import os
from collections.abc import Iterable
from pathlib import Path

import pooch
import requests

from eegbci_tf.errors import DownloadError, FileError
from eegbci_tf.files import PathLike, atomic_output


def data_directory(data_dir: PathLike | None = None) -> Path:
    """`data_dir` if given, else `EEGBCI_DATA`, else the user's cache folder."""
    return Path(data_dir or os.environ.get("EEGBCI_DATA") or pooch.os_cache("eegbci_tf")).expanduser()


def fetch(url: str, path: Path, sha256: str, also_at: Iterable[Path] = ()) -> Path:
    """A copy of `url` with the right checksum: `path`, one of `also_at`, or a new download at `path`."""
    if path.is_file():
        if pooch.file_hash(str(path)) != sha256:
            fault = "is cut off or damaged" if path.stat().st_size else "is empty"
            raise FileError(
                f"The file {path} {fault}: its checksum is not the published one. "
                "Delete it to have it downloaded again."
            )
        return path
    for copy in also_at:
        if copy.is_file() and pooch.file_hash(str(copy)) == sha256:
            return copy

    remedy = f"Try again, or download {url} by other means and put it at {path}."
    with atomic_output(path) as draft:
        try:
            pooch.HTTPDownloader(progressbar=True, timeout=30, chunk_size=2**16)(url, str(draft), None)
        except requests.HTTPError as error:
            answer = str(error).partition(" for url")[0]
            raise DownloadError(f"Cannot download {path.name}: the server answered {answer}. {remedy}") from error
        except requests.RequestException as error:
            raise DownloadError(
                f"Cannot download {path.name}: there is no network, or the connection failed. {remedy}"
            ) from error
        if pooch.file_hash(str(draft)) != sha256:
            raise DownloadError(f"The download of {path.name} has the wrong checksum, and was discarded. {remedy}")
    return path
