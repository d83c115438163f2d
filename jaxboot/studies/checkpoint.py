"""Checkpoint folders. docs/studies.md describes the format."""

import contextlib
import hashlib
import io
import json
import os
import re
import uuid
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeGuard

import jax
import numpy as np

from jaxboot.engine.fingerprint import LIBRARY
from jaxboot.errors import CheckpointError, InputError, public, warn

FORMAT = 1
_MANIFEST = "study.json"
_BLOCK = re.compile(r"block-(\d+)-(\d+)-([0-9a-f]{32})\.npz")
_FIELDS = {"id": str, "name": str, "key": list, "results": list, "program": str, "environment": str}


class Block(NamedTuple):
    """Finished trials."""

    start: int
    arrays: list[np.ndarray]
    incidents: dict[str, np.ndarray]
    """For each cause that any of them met, which did."""


def folder_of(checkpoint: object) -> Path:
    if not isinstance(checkpoint, str | os.PathLike) or not os.fspath(checkpoint):
        raise InputError(f"checkpoint must be the path of a folder, not {checkpoint!r}.")
    return Path(checkpoint)


def scenario_folders(folder: Path, scenarios: Sequence[Mapping[str, object]]) -> list[Path]:
    """A folder for each scenario. Those that are spelled alike, as two lambdas are, are numbered in their order."""

    def spelled(leaf: object) -> object:
        if isinstance(leaf, str | int | float | np.generic | np.ndarray | jax.Array):
            return np.asarray(jax.random.key_data(leaf) if _is_key(leaf) else leaf).tolist()
        return getattr(leaf, "__name__", None)

    seen, folders = Counter[str](), []
    for scenario in scenarios:
        leaves = {name: list(map(spelled, jax.tree.leaves(value))) for name, value in scenario.items()}
        digest = hashlib.sha256(json.dumps(leaves, sort_keys=True, default=str).encode()).hexdigest()[:16]
        seen[digest] += 1
        folders.append(folder / f"scenario-{digest}-{seen[digest]}")
    return folders


def _renamed(result: object) -> str:
    """A result's entry in the manifest, with a field that release 0.4 called `until` under today's name."""
    return re.sub(r"\buntil\b", "right_ends", json.dumps(result, sort_keys=True))


def _is_key(value: object) -> TypeGuard[jax.Array]:
    return isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)


class Checkpoint:
    """A folder of finished blocks. Files appear whole or not at all, and each block's name holds its checksum."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.manifest = self._read_manifest()

    @classmethod
    def open(
        cls, folder: Path, name: str, key: list[int], results: Sequence[Mapping[str, object]], program: str
    ) -> "Checkpoint":
        """Open this study's folder, making it if need be, and refuse another's."""
        mine = {"format": FORMAT, "id": uuid.uuid4().hex, "name": name, "key": key, "results": results}
        mine |= {"program": program, "environment": LIBRARY}
        with _explained(folder):
            folder.mkdir(parents=True, exist_ok=True)
            orphans = any(_BLOCK.fullmatch(path.name) for path in folder.iterdir())
            if not (folder / _MANIFEST).exists():
                if orphans:
                    raise CheckpointError(
                        f"Checkpoint {folder} has blocks but no {_MANIFEST}. Restore it, or use a new folder."
                    )
                _write(folder / _MANIFEST, json.dumps(mine, indent=1).encode(), replace=False)
        opened = cls(folder)
        stored = opened.manifest
        if stored["key"] != key:
            raise opened.foreign(f"was made with another key ({stored['key']}, not {key})")
        if list(map(_renamed, stored["results"])) != list(map(_renamed, results)):
            raise opened.foreign("holds another study, whose results have other names, shapes or types")
        return opened

    def made_by(self, program: str) -> bool:
        """Whether the digests prove that this trial made the folder. If they differ, it still may have."""
        return (self.manifest["program"], self.manifest["environment"]) == (program, LIBRARY)

    def adopt(self, name: str, program: str, *, afresh: bool) -> None:
        """Record that the folder is this trial's. `afresh` disowns any block that another run is about to write."""
        self.manifest |= {"name": name, "program": program, "environment": LIBRARY}
        if afresh:  # not at random, since joined processes must agree on it
            self.manifest["id"] = hashlib.sha256(f"{self.manifest['id']} {program}".encode()).hexdigest()[:32]
        with _explained(self.folder) if afresh else contextlib.suppress(OSError):  # a read-only folder still loads
            _write(self.folder / _MANIFEST, json.dumps(self.manifest, indent=1).encode(), replace=True)

    def foreign(self, fault: str) -> CheckpointError:
        return CheckpointError(
            f"Checkpoint {self.folder} (trial {self.manifest['name']!r}) {fault}. Use a new folder, or delete this one."
        )

    def _read_manifest(self) -> dict[str, Any]:
        path = self.folder / _MANIFEST
        with _explained(self.folder):
            if not path.exists() and (parts := sorted(self.folder.glob(f"scenario-*/{_MANIFEST}"))):
                scenarios = "1 scenario" if len(parts) == 1 else f"{len(parts)} scenarios"
                raise CheckpointError(
                    f"{self.folder} holds a study of {scenarios}, each in its own "
                    f"folder. Read one of those, such as {parts[0].parent}, or run jb.study again to load them all."
                )
            text = path.read_bytes()
        try:
            manifest = json.loads(text)
        except ValueError:
            manifest = None
        version = manifest.get("format") if isinstance(manifest, dict) else None
        if isinstance(version, int) and version > FORMAT:
            raise CheckpointError(
                f"Checkpoint {self.folder} has the newer format {version}, and this jaxboot reads up to format "
                f"{FORMAT}. Upgrade jaxboot."
            )
        if version == FORMAT and all(isinstance(manifest.get(name), kind) for name, kind in _FIELDS.items()):
            return manifest
        raise CheckpointError(f"{path} is damaged, or is not a jaxboot checkpoint. Restore it, or use a new folder.")

    def _name(self, start: int, stop: int, content: bytes) -> str:
        checksum = hashlib.sha256(f"{self.manifest['id']} {start} {stop} ".encode() + content).hexdigest()[:32]
        return f"block-{start:010d}-{stop:010d}-{checksum}.npz"

    def load(self, *, repair: bool = True) -> Iterator[Block]:
        """The sound blocks in order. A damaged one is reported and, with `repair`, removed."""
        with _explained(self.folder):
            paths = sorted(self.folder.iterdir())
        for path in paths:
            if not (found := _BLOCK.fullmatch(path.name)):
                continue
            with _explained(self.folder):
                try:
                    content = path.read_bytes()
                except FileNotFoundError:  # another run has just removed it as damaged
                    continue
            if path.name == self._name(int(found[1]), int(found[2]), content):
                with np.load(io.BytesIO(content), allow_pickle=False) as stored:
                    arrays = [stored[f"arr_{i}"] for i in range(len(self.manifest["results"]))]
                    incidents = zip(stored["causes"].tolist(), stored["incidents"]) if "causes" in stored else ()
                    yield Block(int(found[1]), arrays, dict(incidents))
                continue
            warn(f"{self.folder} has damaged blocks; their trials are {'recomputed' if repair else 'left out'}.")
            if repair:
                with contextlib.suppress(OSError):
                    path.unlink()

    def save(self, block: Block) -> None:
        (start, arrays, incidents), buffer = block, io.BytesIO()
        if incidents:
            np.savez(buffer, *arrays, causes=list(incidents), incidents=list(incidents.values()))
        else:
            np.savez(buffer, *arrays)
        content = buffer.getvalue()
        with _explained(self.folder):
            _write(self.folder / self._name(start, start + len(arrays[0]), content), content, replace=True)


@contextlib.contextmanager
def _explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except CheckpointError:
        raise
    except OSError as error:
        raise CheckpointError(
            f"Checkpoint {folder} cannot be used: {error.strerror or error}. No finished block is lost. Free disk "
            "space or correct the path and its permissions, then run again to resume."
        ) from error


def _write(path: Path, content: bytes, *, replace: bool) -> None:
    """Write under a private name, flush to the disk, then publish. Without `replace`, the first writer wins."""
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if not replace:
            with contextlib.suppress(OSError):  # the name is taken, or the file system has no hard links
                os.link(draft, path)
        if replace or not path.exists():
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@public
def read_checkpoint(checkpoint: str | os.PathLike[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """What a checkpoint folder holds, with no trial run: the finished trials' numbers, and each result by its path."""
    opened = Checkpoint(folder_of(checkpoint))
    results, blocks = opened.manifest["results"], list(opened.load(repair=False))
    numbers = np.concatenate([np.arange(0), *(start + np.arange(len(arrays[0])) for start, arrays, _ in blocks)])
    numbers, first = np.unique(numbers, return_index=True)
    stacked = {}
    for i, result in enumerate(results):
        empty = np.empty((0, *result["shape"]), result["dtype"])
        stacked[result["path"]] = np.concatenate([empty, *(block.arrays[i] for block in blocks)])[first]
    return numbers, stacked
