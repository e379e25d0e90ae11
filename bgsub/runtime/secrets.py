"""Keep the passwords in URLs out of all that is printed or stored."""

import re

# A password may hold any letter, so all goes up to the last @.
_LOGIN = re.compile(r"(\w+:/+).*@", re.S)
_SECRET_FIELD = re.compile(
    r"([?&;/_]\w*(?:pass|pwd|pw=|psw|token|key|auth|secret|sig)\w*=?)(?<==)[^&;\s]*", re.I
)


def is_url(text: str) -> bool:
    return re.match(r"[a-z][a-z0-9+]+://", text, re.I) is not None


def without_secrets(text: str) -> str:
    """Blank the login of any URL in a text, and fields such as `password=`."""
    start = re.search(r"[a-z]{3,}:/", text, re.I)  # a path has lost one of its two slashes
    if start is None:
        return text
    rest = _LOGIN.sub(r"\1***@", text[start.start() :])
    return text[: start.start()] + _SECRET_FIELD.sub(r"\1***", rest)
