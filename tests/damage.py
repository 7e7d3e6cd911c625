"""Seeded damage to files, of the kinds that copying, editing and spreadsheets do."""

import re

NUMBER = re.compile(rb"(?<![\w.])-?\d+\.?\d*(?:[eE][+-]?\d+)?(?![\w.])")
UNREADABLE = (b"********", b"1.2.3", b"1e", b"--1", b"0x1F", b"1_0", b"1O", b"\xff\xfe")
EXTREME = (
    *(b"nan", b"inf", b"-inf", b"1e999", b"1e308", b"-1e200", b"1e150", b"1e30", b"1e-320"),
    *(b"0", b"-1", b"2", b"0.5", b"9" * 30, b"4294967296", b""),
)


def _pick(rng, choices):
    return choices[rng.integers(len(choices))]


def _put(content, rng, cells):
    numbers = list(NUMBER.finditer(content))
    if not numbers:
        return content
    number = _pick(rng, numbers)
    return content[: number.start()] + _pick(rng, cells) + content[number.end() :]


def cut_short(content, rng):
    return content[: rng.integers(len(content) + 1)]


def line_lost(content, rng):
    lines = content.split(b"\n")
    del lines[rng.integers(len(lines))]
    return b"\n".join(lines)


def number_unreadable(content, rng):
    return _put(content, rng, UNREADABLE)


def number_extreme(content, rng):
    return _put(content, rng, EXTREME)


def line_repeated(content, rng):
    lines = content.split(b"\n")
    lines.insert(rng.integers(len(lines)), _pick(rng, lines))
    return b"\n".join(lines)


def lines_joined(content, rng):
    lines = content.split(b"\n")
    at = rng.integers(len(lines))
    return b"\n".join([*lines[:at], b" ".join(lines[at : at + 2]), *lines[at + 2 :]])


def bytes_changed(content, rng):
    changed = bytearray(content or b" ")
    for at in rng.integers(len(changed), size=rng.integers(1, 5)):
        changed[at] = rng.integers(256)
    return bytes(changed)


def stretch_lost(content, rng):
    at = rng.integers(len(content) + 1)
    return content[:at] + content[at + rng.integers(1, 40) :]


def at_random(content, rng):
    """Up to three kinds of damage at once. The result may be a sound file of other numbers."""
    kinds = (cut_short, line_lost, number_unreadable, line_repeated, lines_joined, stretch_lost)
    for _ in range(rng.integers(1, 4)):
        content = _pick(rng, (*kinds, bytes_changed, *[number_extreme] * 4))(content, rng)
    return content
