"""Model files and checkpoints: versioned JSON that holds data and never code."""

import base64
import json
import os
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np

from sojourn._core.atomic import replacing
from sojourn._core.component import REGISTRY, Component
from sojourn._core.errors import SojournError
from sojourn._core.limits import MAX_FILE_BYTES, MAX_NESTING
from sojourn._core.messages import advice, text_of
from sojourn._core.time_step import Step
from sojourn._core.transforms import TRANSFORMS

FORMAT, VERSION = "sojourn", 2
Location = str | os.PathLike[str]

_PACKED_TYPES = ("<f8", "<i8", "<i4", "|b1")


class Saved(Component):
    """What a model file can hold: a whole model, and not a part of one."""

    @abstractmethod
    def _noting(self, about: Mapping[str, Any]) -> Self:
        """A copy that keeps this about the data that it was fitted to."""


def to_plain(value: Any, *, packed: bool = False) -> Any:
    """As JSON holds it. Arrays are lists or, if `packed`, bytes that keep NaN, infinities and the type."""
    if isinstance(value, Component):
        arguments = {name: to_plain(part) for name, part in value._arguments().items() if part is not None}
        return {"type": value._type_name(), **({"arguments": arguments} if arguments else {})}
    if isinstance(value, np.ndarray) and packed:
        array = value.astype(value.dtype.newbyteorder("<"))
        assert array.dtype.str in _PACKED_TYPES
        return {"dtype": array.dtype.str, "shape": array.shape, "base64": base64.b64encode(array.tobytes()).decode()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {name: to_plain(part, packed=packed) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(part, packed=packed) for part in value]
    if value is None or isinstance(value, str | int | float):
        return value
    what = "a function" if callable(value) else f"a {type(value).__name__}"
    raise SojournError(f"This holds {what}, and a file holds only data. Give its values as an array to save it.")


def from_plain(value: Any) -> Any:
    if isinstance(value, list):
        return [from_plain(part) for part in value] if value and isinstance(value[0], dict) else value
    if not isinstance(value, dict):
        return value
    if "base64" in value:
        if value["dtype"] not in _PACKED_TYPES:
            raise SojournError(f"{value['dtype']!r:.20} is no type of array.")
        array = np.frombuffer(base64.b64decode(value["base64"], validate=True), value["dtype"])
        return array.reshape(value["shape"]).astype(array.dtype.newbyteorder("="))
    if "type" not in value:
        return {name: from_plain(part) for name, part in value.items()}
    name = str(value["type"])
    if name not in REGISTRY:
        own = f"Define or import the class {name[5:]:.60} first." if name.startswith("user.") else "Upgrade Sojourn."
        raise SojournError(f"It holds a {name!r:.60}, which is not known here. {own}")
    return REGISTRY[name](**{key: from_plain(part) for key, part in value.get("arguments", {}).items()})


def _laid_out(value: Any, indent: str = "") -> str:
    """One line for each entry of an object, and each array on one line."""
    inner = indent + "  "
    if isinstance(value, dict) and value:
        lines, brackets = ([f"{json.dumps(name)}: {_laid_out(part, inner)}" for name, part in value.items()], "{}")
    elif isinstance(value, list) and value and isinstance(value[0], dict):
        lines, brackets = [_laid_out(part, inner) for part in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{brackets[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{brackets[1]}"


def model_text(model: Any, more: Mapping[str, Any] | None = None) -> str:
    # A reader of version 1 would pass over the transform, and run the model on raw values.
    version = 2 if "transform" in model._about else 1
    document = {"format": FORMAT, "version": version, "model": to_plain(model), "data": dict(model._about)}
    try:
        text = _laid_out(document | dict(more or {})) + "\n"
    except ValueError:
        raise SojournError("A parameter is NaN or infinite, and a file cannot hold that.") from None
    if len(text) > MAX_FILE_BYTES:
        raise SojournError(f"The file would take {len(text):,} bytes, past the limit of {MAX_FILE_BYTES:,}.")
    return text


def save_model(model: Any, path: Location, more: Mapping[str, Any] | None = None) -> None:
    text = model_text(model, more)
    with replacing(path) as file:
        file.write(text.encode())


def _check_nesting(text: bytes) -> None:
    codes = np.frombuffer(text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _UNMARKED), np.uint8)
    depth, quoted = 0, False
    for start in range(0, len(codes), 2**20):
        marks = codes[start : start + 2**20]
        inside = np.logical_xor.accumulate(marks == ord('"')) ^ quoted
        depths = depth + np.cumsum(_DEPTH_CHANGES[marks] * ~inside)
        if depths.max() > MAX_NESTING:
            raise SojournError(f"It nests deeper than the limit of {MAX_NESTING}.")
        depth, quoted = int(depths[-1]), bool(inside[-1])


_UNMARKED = bytes(code for code in range(256) if code not in b'"[]{}')
_DEPTH_CHANGES = np.array([(code in b"[{") - (code in b"]}") for code in range(256)])


def _parse(path: Location) -> dict[str, Any]:
    with open(path, "rb") as file:
        too_large = os.fstat(file.fileno()).st_size > MAX_FILE_BYTES
        text = b"" if too_large else file.read(MAX_FILE_BYTES + 1)
    if too_large or len(text) > MAX_FILE_BYTES:
        raise SojournError(f"It is larger than the limit of {MAX_FILE_BYTES:,} bytes.")
    try:
        # Editors on Windows save JSON with byte-order marks, and as UTF-16.
        text = text.decode(json.detect_encoding(text)).encode()
        _check_nesting(text)
        document = json.loads(text)
    except (json.JSONDecodeError, UnicodeError) as error:
        raise SojournError(f"It is not whole JSON ({error}). Give a file that Sojourn saved.") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise SojournError(
            "It is not a Sojourn file. Give one that " + advice("save", "model.save or ") + "`sojourn fit --out` wrote."
        )
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise SojournError(f"Its version is {version!r:.20}, so it is damaged. Save it again.")
    if version > VERSION:
        raise SojournError(f"It has format version {version}, newer than this release's {VERSION}. Upgrade Sojourn.")
    return document


def _model_in(document: dict[str, Any]) -> Any:
    model, about = from_plain(document["model"]), document.get("data", {})
    if not isinstance(model, Saved) or not isinstance(about, dict):
        raise SojournError("It holds no model, so it is damaged. Save it again.")
    columns = about.get("columns", [])
    step = Step(**about.get("step", {"size": 1, "unit": ""}))
    named = isinstance(columns, list) and all(isinstance(name, str) for name in [*columns, step.unit])
    counted = named and len(columns) in (0, getattr(model, "_n_features", len(columns)))
    if not counted or not 0 < step.size < 1e100:
        raise SojournError("What it says of its data is damaged. Save it again.")
    if "transform" in about and about["transform"] not in TRANSFORMS:
        raise SojournError(f"Its transform, {about['transform']!r:.40}, is not known here. Upgrade Sojourn.")
    return model._noting(about)


def read_document(path: Location, finish: Callable[[Any, dict[str, Any]], Any]) -> Any:
    """`finish(model, document)`, with every fault in the file put as a `SojournError`."""
    if not isinstance(path, str | os.PathLike):
        raise SojournError(f"path must be the name of a file, not {type(path).__name__}.")
    try:
        document = _parse(path)
        return finish(_model_in(document), document)
    except SojournError as error:
        reason = text_of(error)
    except OSError as error:
        reason = f"{error.strerror or error}. Check the name."
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError) as error:
        reason = f"It is damaged ({type(error).__name__}: {error!s:.200}). Save it again."
    raise SojournError(f"Cannot load {os.fspath(path)}. " + reason)
