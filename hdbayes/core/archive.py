"""The archive format: a NumPy ``.npz`` file with one JSON document, and never a pickle.

The document is a tree of plain values. A value that JSON lacks is an object with a ``type``;
numeric arrays are members of the ``.npz`` file, named in the tree. docs/model-file.md lists
the types.
"""

import dataclasses
import json
import math
import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from hdbayes.core.errors import InputError, ModelFileError
from hdbayes.core.files import PathLike, write_atomically
from hdbayes.core.types import NDArray

T = TypeVar("T", bound=type)

_DOCUMENT = "document"
_COLLECTIONS: dict[str, type] = {"tuple": tuple, "set": set, "frozenset": frozenset}
_RECORDS: dict[str, type] = {}
_RECORD_NAMES: dict[type, str] = {}
#: For each record, the key in a file of each of its fields.
SCHEMA: dict[str, dict[str, str]] = {}


def record(name: str, /, **keys: str | None) -> Callable[[T], T]:
    """Let a named tuple or a dataclass be archived, under a name that is file format.

    So are its fields' names. To rename one and change no file, pass ``new_name="old_name"``.
    A field that is passed as None stays in memory, and loads as its default.
    """

    def register(cls: T) -> T:
        fields = getattr(cls, "_fields", None) or [f.name for f in dataclasses.fields(cls)]
        SCHEMA[name] = {f: key for f in fields if (key := keys.get(f, f)) is not None}
        _RECORDS[name], _RECORD_NAMES[cls] = cls, name
        return cls

    return register


@dataclasses.dataclass(frozen=True)
class Archive:
    """A file's header, and its content before it is decoded."""

    header: dict[str, Any]
    content: Any
    arrays: dict[str, NDArray]

    def decode(self) -> Any:
        """Rebuild the content. The modules that define its records must have been imported."""
        return from_state(self.content, self.arrays)


def write_archive(path: PathLike, header: Mapping[str, Any], content: Any) -> None:
    """Write a JSON header and a tree of values to one file, atomically."""
    arrays: dict[str, Any] = {}
    document = json.dumps({**header, "content": to_state(content, arrays)}, allow_nan=False)
    arrays[_DOCUMENT] = np.frombuffer(document.encode(), np.uint8)
    with write_atomically(path) as stream:
        np.savez_compressed(stream, allow_pickle=False, **arrays)


def read_archive(path: PathLike) -> Archive:
    """Read every member of an archive, which checks each one's CRC."""
    with Path(path).open("rb") as stream:
        if stream.read(2) != b"PK":
            raise ModelFileError(f"{path} is not an hdbayes model file, or it is damaged.")
        stream.seek(0)
        try:
            with np.load(stream, allow_pickle=False) as members:
                if members.zip.testzip() is not None:
                    raise zipfile.BadZipFile
                arrays = dict(members)
            header = dict(json.loads(arrays.pop(_DOCUMENT).tobytes()))
            return Archive(header, header.pop("content"), arrays)
        except KeyError as error:
            raise ModelFileError(f"{path} is not an hdbayes model file.") from error
        except _DAMAGE as error:
            raise ModelFileError(
                f"{path} is damaged or cut short. Copy it again, or fit the model again."
            ) from error


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    AttributeError,
    EOFError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def to_state(value: Any, arrays: dict[str, NDArray]) -> Any:
    """A value as a plain tree. Its numeric arrays are added to `arrays`."""

    def each(items: Any) -> list[Any]:
        return [to_state(item, arrays) for item in items]

    if type(value) in _RECORD_NAMES:
        keys = SCHEMA[_RECORD_NAMES[type(value)]]
        fields = {key: to_state(getattr(value, field), arrays) for field, key in keys.items()}
        return {"type": "record", "name": _RECORD_NAMES[type(value)], "fields": fields}
    if isinstance(value, np.bool_ | np.integer | np.floating | np.str_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | range):
        return each(value)
    if isinstance(value, Mapping):
        return {"type": "dict", "keys": each(value), "values": each(value.values())}
    if type(value) in _COLLECTIONS.values():
        items = value if isinstance(value, tuple) else sorted(value, key=repr)
        return {"type": type(value).__name__, "items": each(items)}
    if isinstance(value, np.random.RandomState):
        return {"type": "random_state", "state": to_state(value.get_state(), arrays)}
    if isinstance(value, pd.Series):
        parts = {"index": each(value.index.tolist()), "values": each(value.tolist())}
        return {"type": "series", **parts}
    if not hasattr(value, "__array__"):
        raise InputError(f"A value of type {type(value).__name__} cannot be saved: {value!r}.")
    array = np.asarray(value)
    if array.ndim == 0 and not isinstance(value, np.ndarray):  # A JAX scalar.
        return to_state(array.item(), arrays)
    if array.dtype == object:
        return {"type": "objects", "shape": list(array.shape), "items": each(array.flat)}
    name = f"array_{len(arrays)}"
    arrays[name] = array
    return {"type": "array", "name": name}


def from_state(node: Any, arrays: Mapping[str, NDArray]) -> Any:
    """The value that a plain tree stands for."""
    if isinstance(node, list):
        return [from_state(item, arrays) for item in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "array":
            return arrays[node["name"]]
        case "objects":
            return np.fromiter(from_state(node["items"], arrays), object).reshape(node["shape"])
        case "float":
            return float(node["value"])
        case "dict":
            keys, values = from_state(node["keys"], arrays), from_state(node["values"], arrays)
            return dict(zip(keys, values, strict=True))
        case "record":
            names = {key: field for field, key in SCHEMA[node["name"]].items()}
            fields = {names[key]: from_state(part, arrays) for key, part in node["fields"].items()}
            return _RECORDS[node["name"]](**fields)
        case "series":
            return pd.Series(from_state(node["values"], arrays), from_state(node["index"], arrays))
        case "random_state":
            generator = np.random.RandomState()
            generator.set_state(from_state(node["state"], arrays))
            return generator
        case collection:
            return _COLLECTIONS[collection](from_state(node["items"], arrays))
