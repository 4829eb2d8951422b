"""Every switch of the public API takes only a boolean. They are found by walking it, so a new one is tested too."""

import inspect
import shutil
import typing
from pathlib import Path

import numpy as np
import pytest

import qudit_learn as ql
from qudit_learn.backends.profile import BackendOptions

STATE = ql.State.from_vector([0.6, 0.8j])
NOT_SWITCHES = ("zne", "off", "False", "", 2, -1, 0.5, 1.0, [False], np.array([0.5, 2]))


def public_callables():
    """Functions and methods. A result's constructor takes findings, and no switches."""
    for module in (ql, ql.states, ql.circuits, ql.phase_space, ql.estimators, ql.plots):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isfunction(item):
                yield name, item
            elif inspect.isclass(item):
                members = inspect.getmembers(
                    item, lambda each: inspect.isfunction(each) or inspect.ismethod(each)
                )
                yield from ((f"{name}.{key}", each) for key, each in members if key[0] != "_")
                if not (hasattr(item, "caveats") or issubclass(item, Exception)):
                    yield name, item


def switches_of(function):
    """By their defaults as well as their types, so that one with no annotation is found."""
    kinds = {}
    for each in inspect.signature(function).parameters.values():
        kinds[each.name] = bool if isinstance(each.default, bool) else each.annotation
    options = getattr(function, "__annotations__", {}).get("options")
    if isinstance(options, str):
        options = eval(options, inspect.unwrap(function).__globals__)
    if typing.get_origin(options) is typing.Unpack:
        kinds |= typing.get_args(options)[0].__annotations__
    return [
        name
        for name, kind in kinds.items()
        if "bool" in inspect.formatannotation(kind).strip("'").split(" | ")
    ]


SWITCHES = [
    pytest.param(function, switch, id=f"{name}-{switch}")
    for name, function in public_callables()
    for switch in switches_of(function)
    if switch != "extrapolate"  # it takes a list too
]


def arguments_for(function, tmp_path):
    """Most check their switches before they look at anything else."""
    if function is ql.resume:
        return [shutil.copytree(Path(__file__).parent / "stored_runs/v1/unfinished", tmp_path / "run")], {}
    if function is ql.plan:
        return [3], {"epsilon": 0.3}
    if function is ql.advantage:
        return [[3]], {}
    parameters = inspect.signature(function).parameters.values()
    return [
        None for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD and each.default is each.empty
    ], {}


def test_the_walk_finds_every_kind_of_switch():
    found = {each.id for each in SWITCHES}
    assert found >= {
        "learn-dry_run",
        "estimate-mitigate",
        "Properties.magic-raw",
        "sweep-signs",
        "plan-twirling",
    }
    assert found >= {
        "advantage-optimize",
        "plot_amplitudes-signed",
        "bell_measurement-dynamic",
        "resume-session",
    }


def test_no_switch_takes_anything_but_a_boolean(tmp_path):
    for number, (function, switch) in enumerate(each.values for each in SWITCHES):
        positional, keywords = arguments_for(function, tmp_path / str(number))
        for value in NOT_SWITCHES[: -2 if switch == "signed" else None]:
            with pytest.raises(ql.InputError, match=f"^{switch} must be True or False"):
                function(*positional, **keywords, **{switch: value})


def test_extrapolate_takes_a_boolean_or_noise_factors():
    for task, arguments in ((ql.estimate, [STATE, "Z"]), (ql.characterize, [STATE])):
        for value in NOT_SWITCHES:
            with pytest.raises(ql.InputError, match="noise factor"):
                task(*arguments, extrapolate=value)


@pytest.mark.parametrize("kind", [bool, np.bool_, int, np.int64])
def test_numpys_booleans_and_0_and_1_mean_what_they_say(kind):
    options = {"shots": 400, "backend": "ideal", "seed": 1, "optimize": kind(1)}
    assert isinstance(ql.learn(STATE, dry_run=kind(1), **options), ql.Forecast)
    for on in (False, True):
        assert ql.learn(STATE, signs=kind(on), dry_run=kind(0), **options).signed is on


def test_none_is_taken_only_where_it_is_the_default():
    assert ql.learn(STATE, shots=400, backend="ideal", mitigate=None, twirling=None).signed
    with pytest.raises(ql.InputError, match="signs must be True or False, not None"):
        ql.learn(STATE, signs=None)


def test_a_switch_given_by_position_is_checked():
    from qudit_learn._switches import checks_switches

    @checks_switches
    def echo(first: str, on: bool = False) -> tuple[str, bool]:
        return first, on

    assert echo("off", np.True_)[1] is True
    with pytest.raises(ql.InputError, match="on must be"):
        echo("off", "off")


@pytest.mark.parametrize(
    "key", [k for k, kind in BackendOptions.__annotations__.items() if kind == bool | None]
)
def test_a_profiles_switches(key, tmp_path):
    (profile := tmp_path / "own.toml").write_text(f'backend = "aer"\n{key} = "false"\n')
    with pytest.raises(ql.InputError, match=f"own.toml: {key} must be True or False, not text"):
        ql.learn(STATE, backend=profile)


@pytest.mark.slow
def test_text_is_no_consent(ibm):
    options = {"shots": 100, "backend": "ibm_fez"}
    with pytest.raises(ql.InputError, match="confirm must return True or False"):
        ql.bell_sample(STATE, confirm=lambda forecast: "no", **options)
    with pytest.raises(ql.InputError, match="confirm must be a function"):
        ql.bell_sample(STATE, confirm=False, **options)
    assert not ibm.jobs
