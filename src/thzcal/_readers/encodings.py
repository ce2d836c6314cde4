"""Text that is not Unicode does not say which code page it is in, so that has to be guessed."""

import re

_WESTERN = ("cp1252", "latin-1")
# Signs that are the same byte in every Windows code page for Latin and Cyrillic script.
_COMMON_SIGNS = set("°±µ·§©®–—…‘’“”\xa0".encode("cp1252"))
# Western text has an accent here and there. In other scripts whole words lie beyond ASCII.
_LEAST_MEAN_RUN = 2.5
_RUSSIAN_WORD = re.compile("[А-ЯЁІЇЄ]+|[А-ЯЁІЇЄ]?[а-яёіїє]+|[мкМГТ]?(?:Гц|В|А|Вт)|дБм?")
_KANA = re.compile("[\u3041-\u30ff]")


def legacy_text(data: bytes) -> tuple[str, str | None]:
    """The likeliest reading, and the encoding that it assumes; None if no guess was needed."""
    beyond_ascii = re.findall(rb"[\x80-\xff]+", data)
    words = [run for run in beyond_ascii if not set(run) <= _COMMON_SIGNS]
    if not words:
        return data.decode("cp1252"), None
    candidates = list(_WESTERN)
    if sum(map(len, words)) >= _LEAST_MEAN_RUN * len(words):
        candidates.insert(0, "gbk")
        if _is_russian(data):
            candidates.insert(0, "cp1251")
    if _is_japanese(data):
        candidates.insert(0, "cp932")
    encoding = next(name for name in candidates if _decoded(data, name))
    return data.decode(encoding), encoding


def _decoded(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _is_russian(data: bytes) -> bool:
    """Read as Cyrillic, other scripts come out with capitals and signs in the middle of words."""
    text = re.sub(r"(?<![А-я])[°±]|[«»№–—…\xa0]", " ", _decoded(data, "cp1251"))
    words = re.findall(r"[^\x00-\x7f]+", text)
    return bool(words) and all(_RUSSIAN_WORD.fullmatch(word) for word in words)


def _is_japanese(data: bytes) -> bool:
    return len(_KANA.findall(_decoded(data, "cp932"))) > 1 and not _decoded(data, "gb2312")
