"""Whether a source calls a value good or bad: one rule for files and for live inputs.

Uncertain counts as bad, as it does by default in OPC UA's aggregates: an uncertain value is most
often the last good one, repeated. Most qualities explain themselves, but small numbers do not:
0 is good in OPC UA and bad in OPC DA. For those, `judge` needs the source's `Scheme`, which the
caller knows from the protocol or asks of `scheme_of`.

    judge("BadSensorFailure")                       # Quality.BAD
    judge(0)                                        # Quality.UNKNOWN
    judge(0, Scheme.OPC_DA)                         # Quality.BAD
    judge(0, scheme_of("StatusCode"))               # Quality.GOOD
    judge(0, scheme_of("Quality", seen=[192, 0]))   # Quality.BAD
"""

import re
from collections.abc import Iterable
from enum import Enum, auto


class Quality(Enum):
    GOOD = auto()
    BAD = auto()
    """The value counts as missing."""
    UNKNOWN = auto()
    """The quality is not understood. Keep the value, and tell the user."""


class Scheme(Enum):
    OPC_DA = auto()
    """192 is good and 0 is bad. Ignition and Sparkplug use these codes, and add their own."""
    OPC_UA = auto()
    """0 is good. The top two of 32 bits mark a bad or an uncertain value."""
    GOOD_FLAG = auto()
    """True or 1 is good."""
    BAD_FLAG = auto()
    """True or 1 is bad."""


CODE_NAMES = (
    r"opc(?:da|ua)?quality(?:code|flag|status)?",
    "qualitydetail",
    r"(?:data|value|tag)?quality(?:code|flag|status|name|text|string)?|qualität|qualité|calidad"
    r"|dataintegrity|(?:opc|ua|opcua)?statuscode|(?:opc|ua|opcua)status|validity",
)
"""Patterns for the name of a column or key that holds quality codes, the most specific first."""
FLAG_NAMES = r"(?:is)?(?:good|bad|valid|invalid|questionable)(?:value|data|flag|quality)?"
"""The same for one that holds true or false."""

_GOOD_WORD = re.compile(r"good|ok(?:ay)?|valid|normal|healthy|gut|gültig|bon(?:ne)?|buen[oa]")
_BAD_WORD = re.compile(
    r"(?:bad|invalid|err|fail|fault|comm|uncertain|schlecht|fehler|mauvais)\w*|not?|nok|nodata|io"
    r"|stale|questionable|doubtful|suspect|timeout|offline|disabled|disconnected|expired|denied"
    r"|ungültig|unsicher|gestört|incertaine?|mal[oa]"
)
_FLAGS = {"true": True, "yes": True, "wahr": True, "false": False, "no": False, "falsch": False}
_DA_BAD = frozenset((*range(4, 36, 4), 64, 68, 80, 84, 88))
"""The bad and uncertain substatuses that OPC DA defines, except 0."""
_IGNITION_GOOD = 320
"""Ignition 7's "good, provisional". Ignition's other codes from 256 to 1000 are not good."""


def judge(quality: object, scheme: Scheme | None = None) -> Quality:
    """What one quality says of its value. It may be text, a number or a bool.

    None and empty text say nothing against the value, and are good.
    """
    text = "" if quality is None else str(quality).strip()
    if not text:
        return Quality.GOOD
    flag, code = _FLAGS.get(text.lower()), _code(text)
    if scheme in (Scheme.GOOD_FLAG, Scheme.BAD_FLAG) and code in (-1, 0, 1):
        flag = bool(code)
    if flag is not None:
        return _good_if(flag != (scheme is Scheme.BAD_FLAG))
    if code is not None:
        return _judge_code(code, scheme)
    # Telegraf and OPC UA libraries write a name or a whole sentence, and then the code.
    if status := re.search(r"[(=]0x([0-9a-f]{1,8})\b", text, re.IGNORECASE):
        is_da = text.lower().startswith("bad")  # "Bad (0x0)"
        return _judge_code(int(status[1], 16), Scheme.OPC_DA if is_da else Scheme.OPC_UA)
    return _judge_words(text)


def scheme_of(field: str, seen: Iterable[object] = ()) -> Scheme | None:
    """The scheme that the qualities `seen` in a field prove, or else that its name implies."""
    codes = {code for quality in seen if (code := _code(str(quality).strip())) is not None}
    if any(192 <= code <= 255 for code in codes):
        return Scheme.OPC_DA
    if any(code >= 1 << 30 or code <= -(1 << 30) for code in codes):
        return Scheme.OPC_UA
    words = _words(field) or [""]
    if re.search(r"(?:statuscode|uastatus|uaquality)$", "".join(words)):
        return Scheme.OPC_UA
    if re.search(r"(?:opcquality|daquality|dataintegrity)$", "".join(words)):
        return Scheme.OPC_DA
    last = words[-2] if words[-1] == "flag" and len(words) > 1 else words[-1]
    last = last.removeprefix("is")
    if _GOOD_WORD.fullmatch(last):
        return Scheme.BAD_FLAG if "not" in words else Scheme.GOOD_FLAG
    return Scheme.BAD_FLAG if _BAD_WORD.fullmatch(last) else None


def _code(text: str) -> int | None:
    if hexadecimal := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,8})", text, re.IGNORECASE):
        return int(hexadecimal[1], 16)
    decimal = re.fullmatch(r"(-?[0-9]{1,10})(?:[.,]0*)?", text)
    return int(decimal[1]) if decimal else None


def _judge_code(code: int, scheme: Scheme | None) -> Quality:
    if code == -1 or not -(1 << 31) <= code < 1 << 32:
        return Quality.UNKNOWN
    if code < 0 or code >= 1 << 30:  # the severity bits of OPC UA and Ignition 8, signed or not
        return Quality.BAD
    if high := code >> 16:
        # OPC HDA sets a few flags above a DA code. OPC UA's good subcodes begin at 0x2D.
        is_ua = high >= 0x2D and high.bit_count() > 1
        return _good_if(is_ua or code & 0xC0 == 0xC0)
    if 128 <= code <= 255 or code == _IGNITION_GOOD:  # PROFIBUS and WinCC are good from 128
        return Quality.GOOD
    if scheme is Scheme.OPC_UA and (code == 0 or code >> 10 == 1):  # 0x400 announces info bits
        return Quality.GOOD
    if 256 <= code <= 1000 or code in _DA_BAD or (scheme is Scheme.OPC_DA and code < 128):
        return Quality.BAD
    return Quality.UNKNOWN


def _judge_words(text: str) -> Quality:
    """The first word that is known decides: `Good_Overload` is good, and `Not good` is bad."""
    words = _words(re.sub(r"(?i)\bi/o\b", "io", text))
    if re.fullmatch(r"no(?:error|fault)s?", "".join(words)):
        return Quality.GOOD
    for word in words:
        if _GOOD_WORD.fullmatch(word) or _BAD_WORD.fullmatch(word):
            return _good_if(_GOOD_WORD.fullmatch(word) is not None)
    return Quality.UNKNOWN


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:500]).lower())


def _good_if(good: bool) -> Quality:
    return Quality.GOOD if good else Quality.BAD
