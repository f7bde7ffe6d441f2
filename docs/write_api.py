"""Write api.md from the docstrings of the public names."""

import dataclasses
import enum
import inspect
import re
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

PAGE = Path(__file__).with_name("api.md")
MODULES = (
    "mecjax",
    "mecjax.model",
    "mecjax.pricing",
    "mecjax.workloads",
    "mecjax.workloads.traces",
    "mecjax.caching",
    "mecjax.caching.gym",
)
HEADER = """# API reference

Written from the docstrings by `docs/write_api.py`. Shapes use M users, N programs, J frames,
T slots a frame, C caches and R requests. What is listed here keeps working in later versions;
anything else is internal.
"""
# Members that other parts of mecjax call, but users need not.
INTERNAL = {
    "as_arrays",
    "check",
    "follow_thresholds",
    "log_appeal",
    "masked",
    "quantities",
    "rank",
    "selects_programs",
    "with_harmless_padding",
}
# Classes that are returned, never constructed, by users.
RETURNED = {"Results", "Trace", "TrainedAdaptive"}


def public_names() -> Iterator[tuple[str, Any]]:
    """Each public name, in full, with its object."""
    for module in map(import_module, MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def members(cls: type) -> Iterator[tuple[str, Any]]:
    """A class's methods and properties that are part of the API: the documented ones."""
    for name, value in vars(cls).items():
        visible = name == "__call__" or not (name.startswith("_") or name in INTERNAL)
        value = getattr(cls, name) if isinstance(value, classmethod) else value
        if visible and (inspect.isroutine(value) or isinstance(value, property)) and value.__doc__:
            yield name, value


def default(value: Any) -> str:
    if repr(value).startswith("<"):
        return "..."
    if dataclasses.is_dataclass(value) and value == type(value)():
        return f"{type(value).__name__}()"
    return f"{value:g}" if isinstance(value, float) else repr(value)


def signature(value: Any) -> str:
    """The arguments and their defaults. Types differ in spelling between versions of JAX."""
    protocol = getattr(value, "_is_protocol", False)
    if inspect.isclass(value) and (protocol or issubclass(value, enum.Enum | Exception)):
        return ""
    if isinstance(value, property) or value.__name__ in RETURNED:
        return ""
    parts, marked = [], False
    for each in inspect.signature(value).parameters.values():
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        if each.kind == each.KEYWORD_ONLY and not marked:
            parts.append("*")
        marked |= each.kind in (each.KEYWORD_ONLY, each.VAR_POSITIONAL)
        given = "" if each.default is each.empty else f"={default(each.default)}"
        parts += [] if each.name == "self" else [stars + each.name + given]
    return f"({', '.join(parts)})"


def markdown(value: Any) -> str:
    """A Google-style docstring, with its sections as lists."""
    text = re.sub(r"\n {8}", " ", inspect.cleandoc(value.__doc__))
    text = re.sub(r"^(Args|Attributes):\n", "", text, flags=re.MULTILINE)
    text = re.sub(r"^(Returns|Raises):\n {4}", r"\1: ", text, flags=re.MULTILINE)
    text = re.sub(r"^ {4}([\w*, ]+): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"\n {4}", " ", text)


def page() -> str:
    blocks, seen, section = [HEADER.strip()], {}, None
    for name, value in public_names():
        module, _, short = name.rpartition(".")
        if seen.setdefault(value, name) != name:
            continue
        if module != section:
            blocks.append(f"## {(section := module)}")
        blocks += [f"### {short}", f"`{name}{signature(value)}`", markdown(value)]
        if inspect.isclass(value) and issubclass(value, enum.Enum):
            blocks.append(", ".join(f"`{each.name}` = {each.value}" for each in value) + ".")
        for member, each in members(value) if inspect.isclass(value) else ():
            blocks.append(f"`{short}.{member}{signature(each)}`: {markdown(each)}")
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
