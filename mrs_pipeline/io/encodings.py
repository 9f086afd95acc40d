"""From the bytes of a text file to its text."""

import codecs
import re

from mrs_pipeline.core.errors import InputError, warn

# Without their marks, so that text can be appended in the same encoding.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_CODE_PAGES = {
    "cp1251": "Cyrillic",
    "koi8_r": "Cyrillic",
    "cp866": "Cyrillic",
    "cp932": "Japanese",
    "euc_jp": "Japanese",
    "cp949": "Korean",
    "gb18030": "Chinese",
    "big5": "Chinese",
    "cp1250": "Central European",
    "cp1253": "Greek",
    "cp1252": "Western",
}
_LETTER = "À-ÖØ-öø-ÿŠšŽžŒœŸ"
# In Western text, accented letters stand among plain ones, and few other signs occur.
_FOREIGN = re.compile(
    rf"[^\0-\x7f{_LETTER}\xa0µ°±²³¹§©®£€×·–—‘’“”„…«»ºª½•™]|[{_LETTER}]{{3}}"
    rf"|(?<![A-Za-z])(?![àéèåóÀÉÈ][^\x80-\uffff])[{_LETTER}]{{1,2}}(?![A-Za-z{_LETTER}])"
    rf"|[^\0-\x7f]{{4}}|[°±²³¹§©®£µ][{_LETTER}]|[{_LETTER}][±§©®£µ]"
)


def _as(raw: bytes, encoding: str) -> str | None:
    try:
        return None if "\0" in (text := raw.decode(encoding)) else text
    except UnicodeError:
        return None


def decoded(raw: bytes, source: str) -> tuple[str, str]:
    """The text and its encoding. Any but Unicode and Windows-1252 is a guess, with a warning."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), "")
    if not encoding and b"\0" in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    if (text := _as(raw, encoding or "utf-8")) is not None:
        return text, encoding or "utf-8"
    if not encoding and b"\0" not in raw:
        if (western := _as(raw, "cp1252")) and not _FOREIGN.search(western):
            return western, "cp1252"
        for guess in _guesses(raw):
            if text := _as(raw, guess):
                word = re.search(r"\w*[^\0-\x7f]\w*", text)
                warn(
                    f"{source}: it is not UTF-8, so its encoding is a guess: {_CODE_PAGES[guess]} "
                    f'({guess}), which gives words such as "{word[0][:20] if word else ""}". If '
                    "that is wrong, save the file as UTF-8."
                )
                return text, guess
    raise InputError(f"{source}: this is not a text file. Save it as UTF-8 text.")


def _guesses(raw: bytes) -> list[str]:
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    words = b" ".join(re.findall(rb"[^\0-?]*[\x80-\xff][^\0-?]*", raw[: 2**20])[:2000])
    found = [own.encoding for own in from_bytes(words, cp_isolation=list(_CODE_PAGES))]
    return [*(own for own in found if own in _CODE_PAGES), "cp1252"]
