"""A folder that we share with the user, in which we replace only what a record shows to be ours."""

import base64
import csv
import hashlib
import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from electmodels._errors import InputError, listing
from electmodels._files import PathLike, partial_path, write_atomically
from electmodels.results._result import presented
from electmodels.results._storage import load

RECORD = ".electmodels-files.json"
_FIRST_FOOTER = "<footer>Written by electmodels 0.1.0. Intervals cover 95% unless stated"
_COPYING_TIME = 5  # seconds by which copying a folder may reorder its files' dates


class OutputFolder:
    """Refuses at once if writing would cost the user a file.

    Args:
        names: The files to be written, as names or glob patterns.
        vouched: Files that an older kind of record shows to be ours.
    """

    def __init__(self, path: PathLike, names: Sequence[str], vouched: Sequence[str] = ()) -> None:
        self.path = Path(path).expanduser()
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"Cannot write to {str(self.path)!r}: it is not a folder.")
        if (self.path / RECORD).exists():
            self._digests = self._recorded()
        else:
            earlier = [*(self.path / name for name in vouched), *_files_of_first_release(self.path)]
            self._digests = {file.name: [_digest(file)] for file in earlier if file.is_file()}
        self._require_ours(sorted({file for name in names for file in self.path.glob(name)}))

    def make(self) -> None:
        """Create the folder and try it out, so that a wrong path costs no fitting time."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=self.path).close()
        except OSError as error:
            raise InputError(f"Cannot write to {str(self.path)!r}: {error.strerror}.") from None
        self._record()

    @contextmanager
    def file(self, name: str) -> Iterator[Path]:
        """A path to write, which takes this name once the block ends without an error."""
        target, draft = self.path / name, partial_path(self.path)
        try:
            yield draft
            self._require_ours([target])
            # Both contents are on record during the swap, so that a crash disowns neither.
            new = _digest(draft)
            self._digests[name] = [*self._digests.get(name, []), new]
            self._record()
            draft.replace(target)
            self._digests[name] = [new]
            self._record()
        finally:
            draft.unlink(missing_ok=True)

    def _record(self) -> None:
        write_atomically(self.path / RECORD, json.dumps({"sha256": self._digests}, indent=2))

    def _recorded(self) -> dict[str, list[str]]:
        try:
            return dict(json.loads((self.path / RECORD).read_bytes())["sha256"])
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{str(self.path / RECORD)!r}, the list of the files that electmodels wrote there, "
                "is damaged. Choose another folder."
            ) from None

    def _require_ours(self, files: Sequence[Path]) -> None:
        foreign = [
            file.name
            for file in files
            if file.is_symlink()
            or file.is_dir()
            or (file.exists() and _digest(file) not in self._digests.get(file.name, []))
        ]
        if foreign:
            raise InputError(
                f"{str(self.path)!r} holds {listing(foreign)}, which electmodels did not write or "
                "which changed since. Nothing was replaced: move that, or choose another folder."
            )


def _digest(file: Path) -> str:
    with file.open("rb") as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()


def _files_of_first_release(folder: Path) -> list[Path]:
    """That release kept no list. Its report, written last, stands in for one."""
    report = folder / "report.html"
    page = report.read_text("utf-8", "replace") if report.is_file() else ""
    if _FIRST_FOOTER not in page:
        return []
    shown = {base64.b64decode(png) for png in re.findall(r'png;base64,([^"]+)"', page)}
    files = [file for file in folder.glob("*.png") if file.is_file() and file.read_bytes() in shown]
    with suppress(InputError, OSError, AttributeError, IndexError, ValueError, csv.Error):
        fit = load(folder / "fit.emz")
        last_columns = {
            "summary.csv": presented(fit).batch_table().columns[-1],
            "units.csv": "left_out",
        }
        files.append(folder / "fit.emz")
        for file in filter(Path.is_file, (folder / name for name in last_columns)):
            with file.open(encoding="utf-8-sig", errors="replace", newline="") as handle:
                header, *rows = csv.reader(handle)
            is_whole = file.name == "summary.csv" or len(rows) == len(fit.units)
            if header[-1] == last_columns[file.name] and is_whole:
                files.append(file)
    written = report.stat().st_mtime + _COPYING_TIME
    return [report, *(file for file in files if file.stat().st_mtime <= written)]
