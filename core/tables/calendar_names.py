"""The names of months and weekdays, whole or abbreviated, with their places in the calendar."""

from .headings import words

# English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian names.
_MONTHS = """january januar janvier enero janeiro gennaio januari
    february februar février febrero fevereiro febbraio februari
    march märz mrz mars marzo março maart mrt marts
    april avril abril aprile
    may mai mayo maio maggio mei maj
    june juni juin junio junho giugno
    july juli juillet julio julho luglio
    august août agosto augustus augusti
    september septembre septiembre setembro settembre
    october oktober octobre octubre outubro ottobre
    november novembre noviembre novembro
    december dezember décembre diciembre dezembro dicembre desember"""
_WEEKDAYS = """monday montag lundi lunes
    tuesday dienstag mardi martes
    wednesday mittwoch mercredi miércoles
    thursday donnerstag jeudi jueves
    friday freitag vendredi viernes
    saturday samstag samedi sábado
    sunday sonntag dimanche domingo"""


def _by_abbreviation(lines: str) -> dict[str, int]:
    names = [(name, at) for at, line in enumerate(lines.split("\n")) for name in words(line)]
    return {name[:size]: at for name, at in reversed(names) for size in range(3, len(name) + 1)}


MONTHS, WEEKDAYS = _by_abbreviation(_MONTHS), _by_abbreviation(_WEEKDAYS)
