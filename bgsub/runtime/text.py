"""Text files, in the encodings in which editors and Windows save them."""

import codecs

UNDECODED = "\N{REPLACEMENT CHARACTER}"

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def decode_text(data: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, and end every line with a line feed.

    A legacy code page cannot be told from its bytes: its letters beyond ASCII become UNDECODED.
    """
    text = data.decode(_encoding(data), errors="replace").replace("\N{BYTE ORDER MARK}", "")
    # DOS tools end a file with Ctrl-Z.
    return text.rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for encoding, marks in _MARKS.items():
        if data.startswith(marks):
            return encoding
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8"
