"""Whatever a release made public stays so. Things may be added, but never taken or changed."""

import json
from functools import cache

import pytest

from tests.released import surface

RELEASES = {path.stem: json.loads(path.read_text()) for path in sorted(surface.HERE.glob("*.json"))}

pytestmark = [
    pytest.mark.parametrize("release", RELEASES),
    pytest.mark.filterwarnings("ignore::hdbayes.core.errors.HDBayesWarning"),
]


@cache
def today(part):
    return getattr(surface, part)()


def accepts_the_same_calls(old, new):
    if old is None:
        return True
    if new is None:
        return False
    positional = [name for name, kind, _ in old if kind.startswith("POSITIONAL")]
    now = {name: (kind, default) for name, kind, default in new}
    for name, kind, default in old:
        if name not in now or now[name][0] not in (kind, "POSITIONAL_OR_KEYWORD"):
            return False
        if default is not None and now[name][1] != default:
            return False
    added = [now[name] for name in now.keys() - {name for name, *_ in old}]
    optional = all(default is not None or kind.startswith("VAR") for kind, default in added)
    return optional and list(now)[: len(positional)] == positional


def test_names_and_signatures(release):
    pinned, now = RELEASES[release]["names"], today("names")
    assert sorted(pinned.keys() - now.keys()) == []
    assert [
        name for name, old in pinned.items() if not accepts_the_same_calls(old, now[name])
    ] == []


@pytest.mark.parametrize("part", ["learned", "flags", "outputs"])
@pytest.mark.extended
def test_attributes_flags_and_written_keys(release, part):
    pinned, now = RELEASES[release][part], today(part)
    assert sorted(pinned.keys() - now.keys()) == []
    lost = {name: set(items) - set(now[name]) for name, items in pinned.items()}
    assert {name: items for name, items in lost.items() if items} == {}


def test_the_check_notices_a_break(release):
    old = RELEASES[release]["names"]["hdbayes.decide"]
    model, X, priors, *rest = old
    assert accepts_the_same_calls(old, [*old, ["more", "KEYWORD_ONLY", "None"]])
    for broken in (
        [model, X, *rest],
        [X, model, priors, *rest],
        [model, X, [*priors[:2], "{}"], *rest],
        [*old, ["needed", "KEYWORD_ONLY", None]],
    ):
        assert not accepts_the_same_calls(old, broken)
