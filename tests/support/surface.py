"""Lists the names that users and their programs depend on, each under its subject, such as `command replay`."""

import dataclasses
import inspect
from collections import defaultdict
from pkgutil import resolve_name

import typer

from gradeline.api.metrics import RuntimeCollector
from gradeline.cli import build_app
from gradeline.settings.service_file import Settings
from gradeline_models.line import Line


def read_surface(path):
    """Reads rows of `subject: name, name`."""
    rows = [row.partition(": ") for row in path.read_text("utf-8").splitlines() if row and not row.startswith("#")]
    return {subject.removesuffix(":"): names.split(", ") if names else [] for subject, _, names in rows}


def surface_of(worker):
    """Gives the commands, routes, fields, metrics, parts and keys that exist now."""
    runtime = worker.runtime
    surface = (
        _commands() | _api(worker.api.get("/openapi.json").json()) | _keys("line", Line) | _keys("service", Settings)
    )
    families = RuntimeCollector(runtime).collect()
    surface |= {f"metric gradeline_{family.name.removesuffix('_total')}": family.labels for family in families}
    return surface | {"parts": list(runtime.loops)}


def members_of(name):
    """Gives a function's parameters in order, with `=` after an optional one; or a class's public attributes."""
    found = resolve_name(name)
    if inspect.isclass(found):
        fields = [field.name for field in dataclasses.fields(found)] if dataclasses.is_dataclass(found) else []
        return [*fields, *getattr(found, "model_fields", ()), *(key for key in dir(found) if not key.startswith("_"))]
    if not inspect.isroutine(found):
        return []
    parameters = inspect.signature(found).parameters.values()
    return [each.name + "=" * (each.default is not each.empty) for each in parameters if each.name != "self"]


def _commands():
    app = typer.main.get_command(build_app())
    found = {}
    for name, command in {"gradeline": app, **app.commands}.items():
        arguments = [each.name for each in command.params if each.param_type_name == "argument"]
        flags = [flag for each in command.params if each.param_type_name == "option" for flag in each.opts]
        found[f"command {name}"] = [*(f"{place}={each}" for place, each in enumerate(arguments, 1)), *flags]
    return found


def _api(schema):
    found = {
        f"route {method.upper()} {path}": [
            each["name"] for each in route.get("parameters", ()) if each["in"] == "query"
        ]
        for path, routes in schema["paths"].items()
        for method, route in routes.items()
    }
    objects = schema["components"]["schemas"]
    return found | {f"object {name}": list(each["properties"]) for name, each in objects.items()}


def _keys(file, model):
    """Gives the keys of a file by the path of their table, and of a source by its kind too."""
    schema, found = model.model_json_schema(), defaultdict(list)

    def walk(node, table):
        if "$ref" in node:
            node = schema["$defs"][node["$ref"].rpartition("/")[2]]
            if kind := node.get("properties", {}).get("kind", {}).get("const"):
                table = f"{table}({kind})"
        if node.get("title") == "Secret":
            return
        for key, value in node.get("properties", {}).items():
            found[f"keys {table}"].append(key)
            walk(value, f"{table}.{key}")
        for inner in (
            *node.get("anyOf", ()),
            *node.get("oneOf", ()),
            node.get("items"),
            node.get("additionalProperties"),
        ):
            if isinstance(inner, dict):
                walk(inner, table)

    walk(schema, file)
    return dict(found)
