"""Text for a console or pipe whose encoding lacks some characters, as Windows's cp1252 does."""

import codecs
import sys
import unicodedata

#: The `errors` of a stream that spells out what it cannot encode.
SPELLED = "scenlab-spelled"
_SIGNS = {
    "−": "-",
    "–": "-",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "√": "sqrt",
    "∞": "inf",
    "…": "...",
}


def _spelled(character: str) -> str:
    """In ASCII. What has no such form becomes its escape, so that two names never look alike."""
    name = unicodedata.name(character, "").split()
    if len(name) == 4 and name[0] == "GREEK" and name[2] == "LETTER":
        return name[3].lower() if name[1] == "SMALL" else name[3].title()
    if mark := {"<sub>": "_", "<super>": "^"}.get(unicodedata.decomposition(character)[:-5]):
        return mark + "".join(map(_spelled, unicodedata.normalize("NFKC", character)))
    return _SIGNS.get(character) or character.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(SPELLED, _spell)


def printable(text: str) -> str:
    """The text as standard output can encode it."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELLED).decode(encoding)
