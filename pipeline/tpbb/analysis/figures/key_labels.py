"""Words for the keys that hold a population's name, and so can't declare a label of their own."""

import re

from tpbb import catalogue

_POPULATION = r"(?:others\.)?(?P<name>\w+)"
#: The words for each kind of key. The first pattern that fits the whole key counts.
_TEMPLATES = {
    rf"{_POPULATION}\.heeds\.(?P<partner>\w+)\.(?:name|expr)": "kernel of {name} heeding {partner}",
    rf"{_POPULATION}\.heeds\.(?P<partner>\w+)\.normalised": (
        "normalised kernel of {name} heeding {partner}"
    ),
    rf"{_POPULATION}\.heeds\.(?P<partner>\w+)\.(?:params\.)?(?P<setting>\w+)": (
        "{setting} of {name} heeding {partner}"
    ),
    rf"{_POPULATION}\.(?P<role>influence|cohesion|attention)\.normalised": (
        "normalised {role} of {name}"
    ),
    rf"{_POPULATION}\.turnover\.rate": "turnover rate of {name}",
    rf"{_POPULATION}\.turnover\.initial\.(?P<setting>.+)": "{setting} of new {name}",
    rf"{_POPULATION}\.crowd": "{name} in the crowd",
    r"others\.(?P<name>\w+)\.cost\.a_f": "{name}'s weight of the crowd",
    r"others\.(?P<name>\w+)\.cost\.a_l": "{name}'s weight of itself",
    r"others\.(?P<name>\w+)\.cost\.terminal": "{name}'s terminal weight",
    r"others\.(?P<name>\w+)\.control\.(?P<end>low|high)": "{name}'s {end}est control",
}
_RIVALS_COST = re.compile(r"others\.(?P<name>\w+)\.cost\.(?P<setting>\w+)")


def key_in_words(key: str) -> str:
    """Return a dotted key in words, such as "turnover rate of young". It holds no maths."""
    return re.sub(r"[._]", " ", _phrase(key))


def _phrase(key: str) -> str:
    """Return the phrase for a key, or else the key itself without the group `others`."""
    for pattern, template in _TEMPLATES.items():
        if match := re.fullmatch(pattern, key):
            return template.format_map(match.groupdict())
    if match := _RIVALS_COST.fullmatch(key):
        of_leaders = catalogue.setting_label(f"cost_{match['setting']}")
        return f"{match['name']}'s {of_leaders.words if of_leaders else match['setting']}"
    return key.removeprefix("others.")
