"""What the words in a table mean. All are matched whole."""

import re

TIME_UNIT = re.compile(r"[fpnµμum]?s(?:ec)?|(?:pico|nano|micro|milli)?seconds?")
STATED_UNIT = re.compile(r"[ _/(\[]([fpnµμum]?s)(?:ec)?[)\]]?$")
_IN_UNIT = rf"([ _/]*(in[ _])?({TIME_UNIT.pattern}))?( *[(\[].*)?"
_OF = r"((pulse|segment|step|time|t)[ _]?)?"
_ROLES = {
    "duration": rf"{_OF}durations?{_IN_UNIT}",
    "length": rf"{_OF}(len(gth)?|width|dwell|hold|dur|dt|delta[ _]?t|δt|tau|τ){_IN_UNIT}",
    "start": rf"{_OF}(start|begin|onset|from)([ _]?time)?{_IN_UNIT}|t_?on{_IN_UNIT}",
    "end": rf"{_OF}(end|stop|finish|until|to)([ _]?time)?{_IN_UNIT}|t_?off{_IN_UNIT}",
    "midpoint": rf"{_OF}mid(point)?([ _]?time)?{_IN_UNIT}",
    "time": rf"(t|tlist|t_?grid|time(stamp)?|second){_IN_UNIT}|[^'].*[(\[]({TIME_UNIT.pattern})[)\]]",
}

INDEX = re.compile(
    r"#|unnamed: \d+|(index|step|segment|sample|row|stage|event|block)([ _]?(no\.?|number))?", re.IGNORECASE
)
NOTES = re.compile(r"(\w+[ _])?(note|comment|remark|label|description|name)s?", re.IGNORECASE)
AMPLITUDE = re.compile(r"u_?\d*|(amp|volt|power|phase|field|rabi).*")
UNITS = re.compile(r"(.*[ _])?units?")
CHANNEL = re.compile(r"(ch|channel|control|output|axis)s?")
BITS = re.compile(r"(.*[ _]|bit)?(flag|mask|pattern|bit|word)s?")

# These are cells, and no headings.
UNIT = re.compile(
    rf"[(\[].*[)\]]|(rad|1)?/?[pnµμumkMGT]?(s|Hz|V|A|T|W|eV)|{TIME_UNIT.pattern}|"
    r"rad|Volts?|a\.? ?u\.?|arb.*|on/off|[-–%1]?"
)
# A column's cells, joined by spaces.
BIT_PATTERN = re.compile(r"(.* )?0([01]+|[xb][\da-f]+)( .*)?|[01]{3,}( [01]{3,})+", re.IGNORECASE)
# What stands in a number's place: a missing one, or one with a unit.
DAMAGED = re.compile(
    rf"[+-]?(nan|inf|infinity)|n/?a|null|none|#.*|[+-]?[\d.,]+( \S+|{TIME_UNIT.pattern})|", re.IGNORECASE
)
STATE = re.compile(
    rf"[+−-]?[\d.].*|[+−-]?.|on|off|hi(gh)?|low?|yes|no|up|down|open|closed|true|false|{DAMAGED.pattern}", re.IGNORECASE
)
TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt)( time| duration)?:?", re.IGNORECASE)


def role(heading: str) -> str | None:
    """What a column with this heading says about time, if anything."""
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, heading.lower())), None)
