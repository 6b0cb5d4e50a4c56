"""Defaults that can be told from the same value given on purpose, and so may give way."""


class Usual:
    """Marks a value that nobody has chosen."""

    __slots__ = ()


class UsualWord(str, Usual):
    """In all else it is that word."""

    __slots__ = ()


class UsualNumber(float, Usual):
    """In all else it is that number."""

    __slots__ = ()
