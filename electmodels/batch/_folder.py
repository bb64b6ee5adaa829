"""A run's output folder, from which a killed run resumes."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from electmodels._errors import FormatError, InputError, listing
from electmodels._files import PathLike, write_atomically
from electmodels._version import __version__
from electmodels.batch._output import OutputFolder
from electmodels.batch._recipe import Recipe
from electmodels.batch._work import Outcome

FORMAT_VERSION = 1
_FORMAT = "electmodels run"
_PARTS = ("jobs", "results")
_SUMMARIES = ("summary.csv", "summary.parquet", "report.html")
_PARTIAL = re.compile(r"\.(electmodels-)?[0-9a-f]{32}\.partial")


class RunFolder:
    """Refuses a folder that holds anything but a run of this very recipe on these very inputs."""

    def __init__(self, path: PathLike, recipe: Recipe) -> None:
        self.path = Path(path).expanduser()
        self.manifest: dict[str, Any] = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "written_by": __version__,
            "recipe": json.loads(json.dumps(recipe.content, default=str)),
            "seed": recipe.seed,
            "inputs": recipe.checksums(),
            "runtimes": [],
        }
        self._resumes, vouched = (self.path / "manifest.json").exists(), []
        if self._resumes:
            earlier = self._earlier_manifest()
            self.manifest["runtimes"] = earlier["runtimes"]
            vouched = list(_SUMMARIES) if earlier.get("finished") else []
        elif present := [name for name in _PARTS + _SUMMARIES if (self.path / name).exists()]:
            raise self._occupied(f"{listing(present)}, from something else")
        self.output = OutputFolder(self.path, _SUMMARIES, vouched)

    def begin(self, runtime: dict[str, Any]) -> None:
        if runtime not in self.manifest["runtimes"]:
            self.manifest["runtimes"].append(runtime)
        self.output.make()
        self._write_manifest(finished=False)
        for part in (".", *_PARTS) if self._resumes else ():
            for left_over in (self.path / part).glob(".*.partial"):
                if _PARTIAL.fullmatch(left_over.name):
                    left_over.unlink(missing_ok=True)

    def end(self, jobs: int, failed: int) -> None:
        self._write_manifest(finished=True, jobs=jobs, failed=failed)

    def store(self, outcome: Outcome) -> None:
        """The record goes last, so that a job with a record is whole."""
        record = outcome.record
        if outcome.saved is not None:
            write_atomically(self.result_path(record["name"]), outcome.saved)
            record = record | {"sha256": hashlib.sha256(outcome.saved).hexdigest()}
        write_atomically(self._record_path(record["name"]), json.dumps(record))

    def is_done(self, name: str) -> bool:
        """Whether the job succeeded, and its result is still as it was written."""
        try:
            saved = self.result_path(name).read_bytes()
            return self.record(name)["sha256"] == hashlib.sha256(saved).hexdigest()
        except (OSError, ValueError, KeyError):
            return False

    def record(self, name: str) -> dict[str, Any]:
        return json.loads(self._record_path(name).read_bytes())

    def result_path(self, name: str) -> Path:
        return self.path / "results" / f"{name}.emz"

    def _record_path(self, name: str) -> Path:
        return self.path / "jobs" / f"{name}.json"

    def _write_manifest(self, **state: Any) -> None:
        text = json.dumps(self.manifest | state, indent=2, ensure_ascii=False)
        write_atomically(self.path / "manifest.json", text + "\n")

    def _earlier_manifest(self) -> dict[str, Any]:
        try:
            earlier = json.loads((self.path / "manifest.json").read_bytes())
            is_ours = earlier["format"] == _FORMAT
        except (ValueError, KeyError, TypeError):
            is_ours = False
        if not is_ours:
            raise self._occupied("a manifest.json that is damaged or from something else")
        if earlier["format_version"] > FORMAT_VERSION:
            raise FormatError(f"{str(self.path)!r} has a newer format. Upgrade electmodels.")
        for key, what in [("recipe", "recipe differed in"), ("inputs", "input differed in")]:
            old, new = earlier[key], self.manifest[key]
            if changed := [
                n for n in old | new if _canonical(old.get(n)) != _canonical(new.get(n))
            ]:
                raise self._occupied(f"a run whose {what} {listing(changed)}")
        if earlier["written_by"] != __version__:
            raise self._occupied(f"a run by electmodels {earlier['written_by']}")
        return earlier

    def _occupied(self, what: str) -> InputError:
        return InputError(
            f"{str(self.path)!r} already holds {what}. Old and new results are never mixed: "
            "choose another folder, or delete this one."
        )


def _canonical(value: Any) -> str:
    return json.dumps(value, sort_keys=True)
