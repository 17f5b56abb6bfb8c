"""Every call that a release accepted is still accepted, and means the same."""

import dataclasses

import pytest
from release_readings import (
    commands,
    differences,
    everyday_objects,
    find,
    members,
    parameters,
    plain,
)

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def of_kind(signature, *kinds):
    return [name for name, each in signature.items() if each["kind"] in kinds]


def broken_calls(now, then):
    order = of_kind(then, *POSITIONAL)
    if of_kind(now, *POSITIONAL)[: len(order)] != order:
        yield f"the first parameters are no longer {order}"
    for name, old in then.items():
        new = now.get(name)
        if old["kind"] in VARIADIC:
            if not of_kind(now, old["kind"]):
                yield f"*{name} is gone"
        elif new is None or new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD"):
            yield f"{name} is gone, or is passed otherwise"
        elif "default" in old:
            yield from differences(new, {"default": old["default"]}, place=name)
    for name, new in now.items():
        was_required = then.get(name, {}).get("required")
        if new["required"] and new["kind"] not in VARIADIC and not was_required:
            yield f"{name} is newly required"


def broken_members(cls, then):
    now = members(cls)
    fields = (
        [each.name for each in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for name, old in then["members"].items():
        if name not in (*now, *fields) and not hasattr(cls, name):
            yield f"{name} is gone"
        elif old is not None:
            calls = broken_calls(parameters(getattr(cls, name)), old)
            yield from (f"{name}: {each}" for each in calls)
        elif now.get(name) is not None:
            yield f"{name} became a method"
    if then.get("protocol") and now.keys() != then["members"].keys():
        yield "it asks more of a user's class"
    if "unpacks_to" in then and list(cls._fields) != then["unpacks_to"]:
        yield f"it no longer unpacks to {then['unpacks_to']}"
    if "values" in then:
        yield from differences({each.name: each.value for each in cls}, then["values"])
    bases = {base.__name__ for base in cls.__mro__}
    yield from (f"it is no longer a {base}" for base in then["bases"] if base not in bases)


def breaks(value, then):
    if "parameters" in then:
        yield from broken_calls(parameters(value), then["parameters"])
    if "members" in then:
        yield from broken_members(value, then)
    if "value" in then:
        now, old = plain(value), then["value"]
        yield from differences(now[: len(old)] if isinstance(old, list) else now, old)
    for key, entry in then.get("entries", {}).items():
        yield from (f"{key}: {each}" for each in breaks(value[key], entry))


@pytest.mark.each("names")
def test_released_name_imports_and_keeps_its_interface(release, key, then):
    assert list(breaks(find(key), then)) == []


@pytest.mark.usefixtures("stored")
def test_objects_keep_their_attributes(expected):
    objects = everyday_objects()
    gone = [
        f"{kind}.{name}"
        for kind, names in expected("attributes").items()
        for name in names
        if not hasattr(objects[kind], name)
    ]
    assert gone == []


@pytest.fixture(scope="module")
def todays_commands():
    return commands()


@pytest.mark.each("commands")
def test_released_command_keeps_its_arguments_and_flags(release, key, then, todays_commands):
    now, count = todays_commands[key], len(then["arguments"])
    arguments = zip(now["arguments"][:count], then["arguments"], strict=True)
    flags = ((now["flags"].get(flag, {}), old) for flag, old in then["flags"].items())
    assert then["flags"].keys() <= now["flags"].keys()
    for new, old in (*arguments, *flags):
        # It may become optional, or repeatable.
        assert new["required"] <= old["required"] and new["repeats"] >= old["repeats"], old
        fixed = {name: old[name] for name in old.keys() - {"required", "repeats"}}
        assert differences(new, fixed) == [], old
    known = then["flags"].keys()
    added = [each for each in now["flags"].values() if known.isdisjoint(each["same_as"])]
    assert [each for each in (*now["arguments"][count:], *added) if each["required"]] == []
