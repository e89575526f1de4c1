"""Which code page a file is in, where it is not Unicode. Tables have too few words for statistics alone."""

import re
from collections import Counter

_SIGNS = "€£¥¢°²³µ§©®±×·–—‘’“”„«»…™ºª¿¡½¼¾№\xa0"
# The letters beyond ASCII that one language needs. A wrong page gives a mixture that no language has.
_LATIN = {
    "cp1252": ("äöüßé", "àâçéèêëîïôùûüœ", "áéíóúñü", "áàâãçéêíóôõú", "àèéìòù", "æøåéü", "åäöé", "áðéíóúýþæö"),
    "cp1250": ("ąćęłńóśźż", "áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "áéíóöőúüű", "čćđšž", "ăâîşţ"),
    "cp1254": ("çğıİöşü",),
    "cp1257": ("ąčęėįšųūž", "āčēģīķļņšūž", "äöõüšž"),
    "cp850": ("äöüß", "àâçéèêëîïôùû", "áéíóúñ"),
    "mac_roman": ("äöüß", "àâçéèêëîïôùû", "áéíóúñ"),
}
# A word of each script, as it is usually written.
_WORDS = {
    "cp1251": "[А-ЯЁІЇЄҐ]?[а-яёіїєґ]+|[А-ЯЁІЇЄҐ]{1,5}|[кМ]Втч?|кВ|кВА",
    "cp1253": "[Α-ΩΆ-Ώ]?[α-ω]*[άέήίόύώ][α-ωϊ]*|[α-ω]{1,3}|[Α-Ω]{1,5}",
    "cp1255": "[א-יכלמנס-עפצ-ת]*[א-ת]",
    "cp1256": "[ء-يپچژگک]+",
    "cp874": "(?:[เ-ไ]?[ก-ฮ][ัิ-ู็]?[่-์]?[ะาำ]?)+",
}
# The bytes of everyday characters, in the pages that take two for each.
_COMMON = {
    "cp932": rb"[\x81-\x83\x88-\x98].",
    "cp949": rb"[\xa1\xa3\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6].",
}
_CITIES = {
    "cp932": "Tokyo",
    "cp949": "Seoul",
    "gbk": "Shanghai Urumqi",
    "cp950": "Taipei Hong_Kong Macau",
    "cp1250": "Warsaw Prague Bratislava Budapest Ljubljana Zagreb Sarajevo Bucharest",
    "cp1251": "Moscow Kyiv Kiev Minsk Sofia Skopje Almaty Yekaterinburg Novosibirsk",
    "cp1253": "Athens Nicosia",
    "cp1254": "Istanbul",
    "cp1255": "Jerusalem",
    "cp1256": "Cairo Riyadh Dubai Baghdad Beirut Amman Tehran",
    "cp1257": "Vilnius Riga Tallinn",
    "cp874": "Bangkok",
}
_NAMES = {"cp932": "Shift-JIS", "cp949": "EUC-KR", "gbk": "GBK", "cp950": "Big5", "cp850": "DOS 850"}


def code_page(data: bytes, zone: str = "") -> str:
    """The page under which most of the text is plausible. The custom of the time `zone` breaks a tie."""
    cells = dict.fromkeys(cell for cell in re.split(rb"[\x00-\x2f:;]+", data[:2_000_000]) if not cell.isascii())
    sample = b" ".join(cell for cell in list(cells)[:500] if len(cell) < 400)
    scores = {page: _plausibility(sample, page) for page in (*_LATIN, *_COMMON, *_WORDS)}
    best = [page for page, score in scores.items() if score >= max(scores.values()) - 0.02]
    local = [page for page in scores if zone.rpartition("/")[2] in _CITIES.get(page, "").split()]
    if local and scores[local[0]] >= max(0.8 * scores[best[0]], 0.5):
        return local[0]
    if scores[best[0]] < 0.6:
        return "cp1252"
    if len(best) == 1 or best[0] in (*_LATIN, "cp932"):
        return best[0]
    from charset_normalizer import from_bytes

    match = from_bytes(sample, cp_isolation=best, threshold=1.0).best()
    return match.encoding if match and match.coherence else best[0]


def page_name(page: str) -> str:
    return _NAMES.get(page) or page.replace("cp", "Windows-").replace("mac_roman", "Mac Roman")


def _plausibility(sample: bytes, page: str) -> float:
    """The share of the characters beyond ASCII that stand as they would in a language of this page."""
    try:
        text = sample.decode(page)
    except UnicodeDecodeError:
        return 0.0
    counts = Counter(character for character in text if not character.isascii())
    total = counts.total() or 1
    if page in _COMMON:
        common = sum(n for c, n in counts.items() if re.fullmatch(_COMMON[page], c.encode(page, "replace"), re.S))
        kana = sum(len(run) for run in re.findall("[ｦ-ﾟ]{3,}", text) if re.search("[ﾞﾟｰ]", run))
        # One such character inside a Latin word is an accent and the letter after it.
        return (common + 0.9 * kana - len(re.findall(r"[a-z][^\x00-\x7f](?![^\x00-\x7f])", text))) / total
    signs = len(re.findall(rf"(?<![^\x00-\x7f])(?:(?<![a-zA-Z])[{_SIGNS}]|[{_SIGNS}](?![a-z])|[’\xa0°])", text))
    if page in _WORDS:
        words = re.findall(r"(?:[^\W\d_]|[\u0e31-\u0e4e])+", text)
        return (signs + sum(len(word) for word in words if re.fullmatch(_WORDS[page], word))) / total
    # Accents come a few at a time, and a capital does not follow a small letter.
    text = re.sub(r"[^\x00-\x7f]{4,}|(?<![a-zA-Z])[^\x00-\x7f]{2,}(?![a-zA-Z])", " ", text)
    letters = [now for before, now in zip(f" {text}", text, strict=False) if not (now.isupper() and before.islower())]
    counts = Counter(letter for letter in letters if not letter.isascii())
    fitting = (sum(n for c, n in counts.items() if c in own or c.lower() in own) for own in _LATIN[page])
    # The pages of Windows are far more common than those of DOS and the old Mac.
    return (signs + max(fitting)) / total * (1.0 if page.startswith("cp125") else 0.7)
