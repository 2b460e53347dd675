"""The machinery of settings: frozen groups whose fields are parsed and described.

- `groups` has `Settings`, the base of every group, and `setting`, which declares one field.
- `named` has the groups whose keys the user chooses, such as `others`.
- `parsers` checks and normalises single values.
- `dotted` turns keys such as `cost.gamma` into nested mappings.
"""

from tpbb.settings.dotted import nest
from tpbb.settings.groups import (
    Description,
    Label,
    Settings,
    digest,
    flatten_items,
    setting,
    subgroup,
)
from tpbb.settings.named import Named, defaults_of_named_entries
from tpbb.settings.parsers import (
    MAX_DIMENSION,
    Parser,
    Texts,
    axis_by_axis,
    brief,
    canonical,
    check_interval,
    count,
    flag,
    number,
    on_axes,
    one_of,
    parse_as,
    parse_bound,
    path,
    per_axis,
    position,
    real,
    registered,
    seed,
    text,
    texts,
)

__all__ = [
    "MAX_DIMENSION",
    "Description",
    "Label",
    "Named",
    "Parser",
    "Settings",
    "Texts",
    "axis_by_axis",
    "brief",
    "canonical",
    "check_interval",
    "count",
    "defaults_of_named_entries",
    "digest",
    "flag",
    "flatten_items",
    "nest",
    "number",
    "on_axes",
    "one_of",
    "parse_as",
    "parse_bound",
    "path",
    "per_axis",
    "position",
    "real",
    "registered",
    "seed",
    "setting",
    "subgroup",
    "text",
    "texts",
]
