"""What every component is: a named, validated set of options with methods."""

import ast
import inspect
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict

from scenephot._core.errors import PluginError, ScenephotError


def _describe_options(schema: dict[str, Any], model: type[BaseModel]) -> None:
    """Put the docstring under each option into the model's JSON Schema.

    pydantic's `use_attribute_docstrings` reads them as each class is defined, and so slows every run.
    """
    for owner in model.__mro__[: model.__mro__.index(BaseModel)]:
        for name, text in _attribute_docstrings(owner):
            if field := model.model_fields.get(name):
                schema["properties"].get(field.alias or name, {}).setdefault("description", text)


def _attribute_docstrings(owner: type) -> Iterator[tuple[str, str]]:
    try:
        source = ast.parse(textwrap.dedent(inspect.getsource(owner)))
    except (OSError, TypeError, SyntaxError):  # a class typed at a prompt has no source
        return
    for statements in pairwise(ast.iter_child_nodes(source.body[0])):
        match statements:
            case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                yield name, inspect.cleandoc(text)


STRICT_OPTIONS = ConfigDict(
    extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True, json_schema_extra=_describe_options
)
"""How the options of a component, and those of a section of the config, are validated."""


class Component(BaseModel):
    """A plugin's offer. Its pydantic fields are its YAML options; unknown keys are refused."""

    model_config = STRICT_OPTIONS

    kind: ClassVar[str]
    name: ClassVar[str]
    """What the YAML calls it."""
    version: ClassVar[str] = "1"
    """Cached work is done again when this changes, as it is when the plugin's code does."""


@contextmanager
def blamed(component: Component | type[Component]) -> Iterator[None]:
    """Turn an unexpected exception in a component's code into an error that names the component."""
    try:
        yield
    except ScenephotError:
        raise
    except Exception as error:
        origin = f"{component.kind} plugin '{component.name}' ({component.__module__})"
        raise PluginError(f"{origin} raised {type(error).__name__}: {error}") from error
