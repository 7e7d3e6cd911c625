"""How a table of the case file becomes a pytree, and back.

Each field of a `CaseTable` carries a rule that converts and checks its value. Physical numbers
become float64 arrays, and so differentiable leaves; counts and choices are static.
"""

import dataclasses
import difflib
import numbers
from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ClassVar, Self, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from diffwave.errors import InputError
from diffwave.numerics.arrays import Array, Flag, absolute, is_traced

T = TypeVar("T", bound="CaseTable")

REQUIRED: Any = dataclasses.MISSING
LARGEST = 1e30  # Far above any physical value, and far enough from overflow to be squared.
_LIKENESS = 0.5  # from 0 to 1, for a word to be suggested: lower catches worse typos, but misleads
_QUOTED = 60  # characters of a bad value that a message shows


class KeyProblem(InputError):
    """A bad value, with the dotted path that leads to it."""

    def __init__(self, path: str, problem: str) -> None:
        super().__init__(path, problem)
        self.path, self.problem = path, problem

    def __str__(self) -> str:
        return f"{self.path}: {self.problem}" if self.path else self.problem


@contextmanager
def within(key: str) -> Iterator[None]:
    """Prefix `key` to the path of any problem found inside."""
    try:
        yield
    except KeyProblem as error:
        raise KeyProblem(".".join(filter(None, (key, error.path))), error.problem) from None


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence naming the nearest known word, and all of them."""
    known = list(known)
    near = difflib.get_close_matches(str(word).lower(), known, n=1, cutoff=_LIKENESS)
    listing = f"Choose from: {', '.join(known)}." if known else "There are none."
    return f"Did you mean '{near[0]}'? {listing}" if near else listing


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that a number may take."""

    words: str
    holds: Callable[[Float[Array, "..."]], Bool[Array, "..."]]


ANY = Range("a finite number", lambda x: absolute(x) < LARGEST)
POSITIVE = Range("positive", lambda x: (x > 1 / LARGEST) & (x < LARGEST))
NON_NEGATIVE = Range("zero or positive", lambda x: (x >= 0) & (x < LARGEST))
FRACTION = Range("above 0 and at most 1", lambda x: (x > 0) & (x <= 1))


@dataclasses.dataclass(frozen=True)
class Numbers:
    """The rule for a number or an array of them. In `shapes`, None is any length."""

    range: Range
    shapes: tuple[tuple[int | None, ...], ...] = ((),)
    example: str = "a single number"
    fewest: int = 0  # entries along each axis

    def __call__(self, value: Any) -> Float[Array, "..."]:
        array = self._convert(value)
        if not any(_fits(array.shape, shape) for shape in self.shapes):
            batch = " To run many values, use jax.vmap or a sweep." if self.shapes == ((),) else ""
            raise KeyProblem("", f"expected {self.example}, not shape {array.shape}.{batch}")
        if min(array.shape, default=self.fewest) < self.fewest:
            raise KeyProblem("", f"give at least {self.fewest} entries each way.")
        if not is_traced(array) and not (good := self.range.holds(array)).all():
            bad = np.asarray(array)[~good].flat[0]
            raise KeyProblem("", f"{bad:g} cannot be used; make it {self.range.words}.")
        return array

    def _convert(self, value: Any) -> Float[Array, "..."]:
        if not isinstance(value, np.ndarray) and is_traced(value):
            return jnp.asarray(value, dtype=jnp.result_type(float))
        try:
            array = np.asarray(value)
        except ValueError:
            array = np.asarray(None)
        if array.dtype.kind not in "fiu":
            raise KeyProblem("", f"expected {self.example}, not {_brief(value)}.")
        return array.astype(np.float64)


def _fits(shape: tuple[int, ...], pattern: tuple[int | None, ...]) -> bool:
    return len(shape) == len(pattern) and all(
        p in (None, n) for n, p in zip(shape, pattern, strict=True)
    )


def _brief(value: Any) -> str:
    text = repr(value)
    return text if len(text) < _QUOTED else f"{text[: _QUOTED - 3]}..."


@dataclasses.dataclass(frozen=True, eq=False)
class Nested:
    """The rule for a table, which is one of `kinds` when they have a `kind` key."""

    kinds: Sequence[type["CaseTable"]]  # A list may grow after the rule is made.

    def __call__(self, value: Any) -> "CaseTable":
        if isinstance(value, CaseTable) and isinstance(value, tuple(self.kinds)):
            return value
        if not isinstance(value, Mapping):
            raise KeyProblem("", f"expected a table of keys, not {_brief(value)}.")
        chosen = self.choose(value)
        return chosen.from_dict({k: v for k, v in value.items() if k != "kind" or not chosen.KIND})

    def choose(self, keys: Mapping[str, Any]) -> type["CaseTable"]:
        """The class that these keys describe."""
        named = {cls.KIND: cls for cls in self.kinds if cls.KIND}
        if not self.kinds:
            raise KeyProblem("", "no kind of entry is known here; register its class in Python.")
        if not named:
            return max(self.kinds, key=lambda cls: len(set(keys) & set(cls.rules())))
        if "kind" not in keys:
            raise KeyProblem("kind", f"missing. {suggest('', named)}")
        if not isinstance(kind := keys["kind"], str) or kind not in named:
            raise KeyProblem("kind", f"unknown kind {_brief(kind)}. {suggest(kind, named)}")
        return named[kind]


@dataclasses.dataclass(frozen=True)
class Keyed:
    """The rule for entries by name, kept in the order declared. `names` None allows any."""

    entry: Callable[[Any], Any]
    names: tuple[str, ...] | None = None
    numbered: bool = False  # Whether a list is taken too, its entries named 0, 1, ...

    def __call__(self, value: Any) -> OrderedDict[str, Any]:
        if isinstance(value, list | tuple) and self.numbered:
            value = {str(i): entry for i, entry in enumerate(value)}
        if not isinstance(value, Mapping):
            by = f"such as {{ {self.names[2]} = ... }}" if self.names else "of entries by name"
            raise KeyProblem("", f"expected a table {by}, not {_brief(value)}.")
        entries = OrderedDict()
        for name, entry in value.items():
            if self.names and name not in self.names:
                raise KeyProblem(str(name), f"unknown key. {suggest(name, self.names)}")
            if not isinstance(name, str) or not name or "." in name:
                raise KeyProblem("", f"{name!r} cannot be a name; use some text without dots.")
            if entry is not None:
                with within(name):
                    entries[name] = self.entry(entry)
        return entries


def field(rule: Callable[[Any], Any], default: Any = REQUIRED, *, static: bool = False) -> Any:
    """A field whose value passes through `rule`. A default of None makes it optional."""
    options: dict[str, Any] = {"static": static, "kw_only": True, "metadata": {"rule": rule}}
    if isinstance(default, dict):
        return eqx.field(default_factory=dict, **options)
    return eqx.field(default=default, **options)


def derived() -> Any:
    """A static field that diffwave fills in from the whole case. It is no key, and is not saved."""
    return eqx.field(default=None, static=True, kw_only=True)


def number(range: Range = ANY, default: Any = REQUIRED) -> Any:
    """A physical number: a differentiable leaf."""
    return field(Numbers(range), default)


def vector(range: Range = ANY, default: Any = REQUIRED) -> Any:
    """A list of physical numbers."""
    return field(Numbers(range, ((None,),), "a list of numbers"), default)


def pairs(example: str, default: Any = REQUIRED) -> Any:
    """A list of points."""
    return field(Numbers(ANY, ((None, 2),), f"a list of {example} pairs"), default)


def grid() -> Any:
    """An optional table of heights, with a row for each x and a column for each y."""
    numbers = Numbers(ANY, ((None, None),), "a list of equally long lists of heights", fewest=2)
    return field(numbers, None)


def seed() -> Any:
    """An integer leaf, so that `vmap` can run many seas."""

    def rule(value: Any) -> Int[Array, ""]:
        if is_traced(value):
            return jnp.asarray(value, dtype=jnp.int32)
        return np.asarray(_whole(value, 0, 2**31 - 1), dtype=np.int32)

    return field(rule, 0)


def _whole(value: Any, low: int, high: int) -> int:
    item = value.item() if getattr(value, "shape", None) == () else value
    if isinstance(item, bool) or not isinstance(item, numbers.Real) or item % 1 != 0:
        raise KeyProblem("", f"expected a whole number, not {_brief(value)}.")
    if not low <= float(item) <= high:
        raise KeyProblem("", f"{item} cannot be used; choose one from {low} to {high}.")
    return int(float(item))


def count(low: int, high: int, default: Any = REQUIRED) -> Any:
    """A static whole number."""
    return field(lambda value: _whole(value, low, high), default, static=True)


def setting(default: Any = REQUIRED) -> Any:
    """A static positive number: one that decides how many cells or steps there are."""
    return field(lambda value: float(Numbers(POSITIVE)(value)), default, static=True)


def one_of(options: tuple[str, ...]) -> Callable[[Any], str]:
    """The rule for a word from a list."""

    def rule(value: Any) -> str:
        if not isinstance(value, str) or value not in options:
            raise KeyProblem("", f"unknown choice {_brief(value)}. {suggest(value, options)}")
        return value

    return rule


class Unstated(str):
    """A word that diffwave chose because the user gave none. It equals the plain word."""


def choice(*options: str) -> Any:
    """A static word; the first option is the default."""
    return field(one_of(options), options[0], static=True)


def text(value: Any) -> str:
    """The rule for any text."""
    if not isinstance(value, str):
        raise KeyProblem("", f"expected text in quotes, not {_brief(value)}.")
    return value


class CaseTable(eqx.Module):
    """A table of the case file."""

    # The fields' annotations describe their values after conversion. The constructor takes plain
    # numbers and lists too, so this tells jaxtyping not to hold its arguments to them.
    __no_type_check__ = True

    KIND: ClassVar[str] = ""

    def __post_init__(self) -> None:
        for spec in dataclasses.fields(self):
            value = getattr(self, spec.name)
            if "rule" in spec.metadata and (value is not None or spec.default is not None):
                with within(spec.name):
                    object.__setattr__(self, spec.name, spec.metadata["rule"](value))
        self.check()

    def check(self) -> None:
        """Raise if the keys given do not go together, whatever their values."""

    def conditions(self) -> Iterator["Condition"]:
        """What the values must satisfy among themselves."""
        return iter(())

    def displaced_by(self, key: str) -> tuple[str, ...]:
        """The keys that are dropped when this one is set."""
        return ()

    def implied(self, key: str) -> Any:
        """The value in force for an optional key that was left out, where the table knows it."""
        return None

    @classmethod
    def rules(cls) -> dict[str, Any]:
        """The rule of each key."""
        keys = (spec for spec in dataclasses.fields(cls) if "rule" in spec.metadata)
        return {spec.name: spec.metadata["rule"] for spec in keys}

    @classmethod
    def from_dict(cls, keys: Mapping[str, Any]) -> Self:
        """Build the table from plain data, naming any key that is unknown or missing."""
        for key in keys:
            if key == "file":
                raise KeyProblem(
                    key, "only a case file names one; use read_series, read_stl or the like."
                )
            if key not in cls.rules():
                raise KeyProblem(str(key), f"unknown key. {suggest(key, cls.rules())}")
        for spec in dataclasses.fields(cls):
            if spec.name not in keys and spec.default is spec.default_factory is REQUIRED:
                raise KeyProblem(spec.name, "missing; add this key.")
        return cls(**keys)

    def entries(self) -> dict[str, Any]:
        """The keys that have a value."""
        return {key: value for key in self.rules() if (value := getattr(self, key)) is not None}


def unchecked(table: T, **fields: Any) -> T:
    """A copy of a table with other fields, which pass no rule."""
    copy = object.__new__(type(table))
    for spec in dataclasses.fields(table):
        object.__setattr__(copy, spec.name, fields.get(spec.name, getattr(table, spec.name)))
    return copy


@dataclasses.dataclass(frozen=True)
class Condition:
    """Something a case must satisfy: an error for plain values, a status for traced ones."""

    holds: Flag
    path: str
    problem: Callable[[], str]


def conditions_of(node: Any, path: str = "", rule: Any = None) -> Iterator[Condition]:
    """The conditions of every table under `node`, ranges of traced numbers included."""
    prefix = f"{path}." if path else ""
    if isinstance(rule, Numbers):
        yield Condition(rule.range.holds(node).all(), path, lambda: f"make it {rule.range.words}.")
    elif isinstance(node, CaseTable):
        for key, value in node.entries().items():
            yield from conditions_of(value, prefix + key, node.rules()[key])
        for condition in node.conditions():
            yield dataclasses.replace(condition, path=prefix + condition.path)
    elif isinstance(rule, Keyed):
        for key, value in node.items():
            yield from conditions_of(value, prefix + key, rule.entry)


def to_plain(
    node: Any, path: str = "", array: Callable[[np.ndarray], Any] = np.ndarray.tolist
) -> Any:
    """Dictionaries, lists and numbers, as a case file holds them. `array` converts each array."""
    if isinstance(node, CaseTable):
        node = ({"kind": node.KIND} if node.KIND else {}) | node.entries()
    if isinstance(node, Mapping):
        plain = {key: to_plain(x, f"{path}.{key}".lstrip("."), array) for key, x in node.items()}
        return {key: value for key, value in plain.items() if value != {}}
    if eqx.is_array(node):
        return array(np.asarray(node))
    if isinstance(node, tuple | list):
        return [to_plain(item, path, array) for item in node]
    if isinstance(node, Unstated):
        return str(node)
    if isinstance(node, str | int | float):
        return node
    raise KeyProblem(
        path, "a Python object cannot be written to a case file; replace it with None first."
    )


def increasing(
    x: Float[Array, " entry"], key: str, *, strictly: bool = True, hint: str = ""
) -> Condition:
    """The condition that a list's first coordinate rises."""
    steps = x[1:] - x[:-1]
    holds = steps > 0 if strictly else steps >= 0
    return Condition(
        holds.all(),
        key,
        lambda: (
            f"entry {np.argmin(holds) + 1} is out of order; list them in increasing order{hint}."
        ),
    )


def same_length(table: CaseTable, first: str, *others: str) -> None:
    """Raise unless these lists are equally long, with at least two entries."""
    length = len(getattr(table, first))
    if length < 2:
        raise KeyProblem(first, "give at least two entries.")
    for key in others:
        if (values := getattr(table, key)) is not None and len(values) != length:
            raise KeyProblem(
                key, f"has {len(values)} entries; give one for each of the {length} in '{first}'."
            )


def require(conditions: Iterable[Condition]) -> None:
    """Raise for the first condition that fails."""
    with np.errstate(all="ignore"):
        for condition in conditions:
            if not condition.holds:
                raise KeyProblem(condition.path, condition.problem())


def all_hold(conditions: Iterable[Condition]) -> Flag:
    """Whether every condition holds, for traced values."""
    return jnp.array([condition.holds for condition in conditions], dtype=bool).all()
