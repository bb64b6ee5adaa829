"""Prints api.md from the signatures and docstrings. ``make api`` runs it."""

import dataclasses
import functools
import inspect
import re
from importlib import import_module

import electmodels as em
from electmodels._storable import CLASSES
from electmodels.models import MODELS
from electmodels.results._result import Result
from electmodels.results._typesetting import Table

OPENING = """# API reference

Everything public, with `import electmodels as em`. A name that is not here is private. `help()`
gives each one's full docstring, and the model cards explain the options. `make api` rewrites this
page.
"""


def signature(function):
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    text = str(inspect.Signature(parameters))
    text = re.sub(r"=InnerKernel\(.*?\)", "=InnerKernel()", text)
    return re.sub(r"<function (\w+) at \w+>", r"\1", text)


def purpose(member):
    paragraph = (inspect.getdoc(member) or "").partition("\n\n")[0]
    return " ".join(paragraph.replace("``", "`").split())


def line(name, member):
    is_attribute = isinstance(member, property | functools.cached_property)
    call = "" if is_attribute or not callable(member) else signature(member)
    return f"- `{name}{call}` {purpose(member)}".rstrip()


def describe_class(title, cls, listed):
    """A class's members, but for those that it inherits from a class in ``listed``."""
    parent = next((base for base in cls.__mro__[1:] if base in listed), object)
    lines = [f"\n### {title}\n", purpose(cls)]
    if parent is not object:
        lines[-1] += f" It has all that `{parent.__name__}` has."
    lines.append("")
    fields = []
    if dataclasses.is_dataclass(cls):
        inherited = getattr(parent, "__dataclass_fields__", {})
        fields = [f.name for f in dataclasses.fields(cls) if f.name not in inherited]
    elif "__init__" in vars(cls):
        lines.append(f"- `{title}{signature(cls)}`")
    if public := [f"`{name}`" for name in fields if not name.startswith("_")]:
        lines.append(f"- Attributes: {', '.join(public)}")
    own = [base for base in cls.__mro__ if base not in parent.__mro__]
    for name in dict.fromkeys(name for base in own for name in vars(base)):
        if not name.startswith("_") and name not in fields:
            lines.append(line(f".{name}", getattr(cls, name)))
    return lines


def reference():
    public = {f"em.{name}": getattr(em, name) for name in em.__all__}
    import_module("electmodels.engine._path")
    for name in MODELS:
        import_module(f"electmodels.models.{name}")
    results = sorted(
        (cls for cls in CLASSES.values() if issubclass(cls, Result)),
        key=lambda cls: (
            cls.__module__.startswith("electmodels.models"),
            cls.__module__,
            cls.__name__,
        ),
    )
    lines = [OPENING, "## Functions\n"]
    lines += [line(name, item) for name, item in public.items() if inspect.isfunction(item)]
    for title, module in public.items():
        if inspect.ismodule(module):
            lines += [f"\n### {title}\n"]
            members = {name: getattr(module, name) for name in module.__all__}
            lines += [
                line(n, m) for n, m in members.items() if m not in [*public.values(), *results]
            ]
    lines.append("\n## Models and their data")
    for name in ["Choices", "Forensics", *MODELS.values(), "Model"]:
        lines += describe_class(f"em.{name}", getattr(em, name), ())
    lines.append("\n## Results\n\nMethods return these; only the `em.` ones can be imported.")
    for cls in [em.Estimate, Result, *results]:
        title = f"em.{cls.__name__}" if cls in public.values() else cls.__name__
        lines += describe_class(title, cls, [Result, *results])
    lines += describe_class("Table", Table, ())
    lines.append("\n## Errors and warnings\n")
    for name, item in public.items():
        if inspect.isclass(item) and issubclass(item, Exception):
            lines.append(f"- `{name}` {purpose(item)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(reference(), end="")
