"""The limits on input. Those on size are checked on headers, before any decoding."""

from bgsub.errors import InputError, LimitError

MIN_FRAMES = 3
MOST_NAMED = 5  # damaged files, each in a warning of its own
MAX_PIXELS = 80_000_000  # 8K has 35 million.
MAX_PICTURE_BYTES = 10**9  # An 8K frame of RGB floats has 0.4 GB.
MAX_ZIP_RATIO = 200  # Frames with any noise in them pack to a third at best.


def require_frames(name: str, count: int) -> None:
    """Refuse a clip that is too short."""
    if count < MIN_FRAMES:
        raise InputError(
            f"{name} gives {count} of the {MIN_FRAMES} frames that are needed to tell "
            "background from foreground: use a longer clip or wider --frames"
        )


def check_frame_size(width: int, height: int, name: object) -> None:
    """Refuse a frame that is past the limit."""
    if width * height > MAX_PIXELS:
        raise frame_too_large(name, f"{width} × {height}")


def frame_too_large(name: object, size: str = "too many") -> LimitError:
    """Make the error for a frame that is past the limit."""
    return LimitError(
        f"{name} claims {size} pixels, past the limit of {MAX_PIXELS // 10**6} million a frame: "
        "if the file is sound, shrink it first, since --scale acts only after decoding"
    )
