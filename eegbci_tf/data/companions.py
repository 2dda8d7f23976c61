"""The other files of a recording."""

import glob
import re
from pathlib import Path

from eegbci_tf.data.bnci.gdf import label_places
from eegbci_tf.errors import FileError

BRAINVISION_SUFFIXES = (".vhdr", ".ahdr")


def companions(path: Path) -> list[Path]:
    """The files that may be read along with `path`, and perhaps a few more."""
    suffix, stem = path.suffix.lower(), glob.escape(path.name.partition(".")[0].removesuffix("_eeg"))
    try:
        found = [*path.parent.glob(f"{stem}[._-]*")]
        if suffix in BRAINVISION_SUFFIXES:
            found += [require_beside(path, name) for name in brainvision_names(path).values()]
        found += label_places(path) if suffix == ".gdf" else path.parent.glob("*.fdt") if suffix == ".set" else []
        return sorted({file for file in found if file != path and file.is_file()})
    except (OSError, ValueError):
        return []


def brainvision_names(header: Path) -> dict[tuple[str, int], str]:
    """The files that a BrainVision header names, under `("data", n)` or `("marker", n)`."""
    content = header.read_bytes()
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    # As configparser reads it, for which an indented line continues the one before.
    entries = re.findall(r"(?im)^\s*(Data|Marker)File\s*[=:](.*(?:\n\s*[ \t][^\s=][^=\n]*$)*)", text)
    return {(kind.lower(), number): name.strip() for number, (kind, name) in enumerate(entries) if name.strip()}


def require_beside(header: Path, name: str) -> Path:
    """The file that `header` names. It must be an ordinary one, in the header's folder or below."""
    path = header.parent / name
    if Path(name).is_absolute() or ".." in Path(name).parts or not name.isprintable():
        raise FileError(
            f"{header} names the file {name!r}, which is outside its folder and is not read. "
            "Put that file beside it, and name it without a folder."
        )
    if path.exists() and not path.is_file():
        raise FileError(f"{header} names {path}, which is not an ordinary file.")
    return path
