"""Every public name, signature and option. A line may change only if old calls still work."""

import dataclasses
import inspect
from pathlib import Path

import typer

import darkpool_router as dr
from darkpool_router import nautilus
from darkpool_router.cli import app
from darkpool_router.policies import POLICIES
from darkpool_router.reports.compare import Comparison
from darkpool_router.reports.log_fit import Fit
from darkpool_router.reports.pretrade import Pretrade

RESULT = ["notes", "to_json", "to_html", "save"]
MEMBERS = {
    dr.Policy: [name for name in vars(dr.Policy) if not name.startswith("_")],
    Comparison: ["summary", "curves", *RESULT],
    Pretrade: RESULT[1:],
    Fit: ["pools", "models", *RESULT],
    nautilus.BacktestResult: ["summary", "by_pool", "by_symbol", *RESULT[1:]],
    nautilus.DarkPoolRouter: ["add_venue", "result", "config"],
}


def described(name, thing):
    if not inspect.isfunction(thing):
        return name
    signature = inspect.signature(thing)
    bare = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def surface():
    for module in (dr, nautilus):
        for name in module.__all__:
            yield described(f"{module.__name__}.{name}", getattr(module, name))
    for kind, names in MEMBERS.items():
        yield from (described(f"{kind.__name__}.{name}", getattr(kind, name)) for name in names)
    for name, kind in POLICIES.items():
        yield described(f"policy {name}", kind.start)
    for kind in (nautilus.BacktestResult, nautilus.ParentOutcome):
        yield from (f"{kind.__name__}.{field.name}" for field in dataclasses.fields(kind))
    config = nautilus.DarkPoolRouterConfig()
    for name in config.__struct_fields__:
        yield f"DarkPoolRouterConfig.{name} = {getattr(config, name)}"
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"darkpool {name} {p.opts[0]} = {p.default}" for p in command.params)


def test_the_surface_is_the_pinned_one():
    pinned = Path(__file__).with_name("public_surface.txt").read_text().splitlines()
    assert sorted(surface()) == pinned
