"""Lists the public surface of the checkout in the working folder, one fact to a line.

Run as a script at a release, it prints the list that `test_surface.py` holds later releases to.
"""

import dataclasses
import importlib
import inspect

import typer

MODULES = (
    "ssd_models",
    "ssd_models.formulations",
    "lagrangian",
    "lagrangian.paper",
    "validation",
    "validation.cli",
    "validation.plots",
    "validation.study",
    "validation.testing",
)


def arguments(name, function):
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # an exception class
        return
    for position, p in enumerate(parameters):
        if p.kind in (p.VAR_KEYWORD, p.VAR_POSITIONAL):
            yield f"{name}({'**' if p.kind == p.VAR_KEYWORD else '*'})"
            continue
        place = "keyword" if p.kind == p.KEYWORD_ONLY else position
        yield f"{name}({p.name}) {place}"
        if p.default is not p.empty:
            yield f"{name}({p.name}) = {p.default!r}"


def python_names():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            yield path
            if callable(value):
                yield from arguments(path, value)
            if not inspect.isclass(value) or issubclass(value, BaseException):
                continue
            held = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            for member in sorted({*dir(value), *(field.name for field in held)} - {*dir(tuple)}):
                if not member.startswith("_"):
                    yield f"{path}.{member}"
                    if callable(method := getattr(value, member, None)):
                        yield from arguments(f"{path}.{member}", method)


def flags():
    from validation.cli.app import app

    for name, command in typer.main.get_command(app).commands.items():
        given = [p for p in command.params if p.param_type_name == "argument"]
        yield from (f"eos-ssd {name} argument {n}: {p.name}" for n, p in enumerate(given))
        yield from (f"eos-ssd {name} {f}" for p in command.params if p not in given for f in p.opts)


def surface():
    return [*python_names(), *flags()]


if __name__ == "__main__":
    print("\n".join(surface()))
