"""Shapes drawn as pictures or saved as arrays."""

import base64
import zlib
from pathlib import Path

import numpy as np

from scenarios.limits import MAX_MASK_PIXELS


def read_mask(path: Path) -> np.ndarray:
    """Booleans with axes x, y(, z). In a picture, what is not background is material and y points up."""
    return _read_array(path) if path.suffix.lower() == ".npy" else _read_picture(path)


def _refuse_oversize(path: Path, pixels: int) -> None:
    if pixels > MAX_MASK_PIXELS:
        raise ValueError(f"{path} has more than the limit of {MAX_MASK_PIXELS:,} pixels. Scale it down.")


def _read_array(path: Path) -> np.ndarray:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OSError):
        raise ValueError(f"{path} is cut short or is not a numeric .npy array. Write it with numpy.save.") from None
    if not isinstance(array, np.ndarray) or array.ndim not in (2, 3) or array.dtype.kind not in "biuf":
        raise ValueError(f"{path} is not a mask. Save numbers with axes x, y(, z), nonzero on material.")
    _refuse_oversize(path, array.size)
    if not np.isfinite(array).all():
        raise ValueError(f"{path} holds NaN or infinity. Use 1 for material and 0 elsewhere.")
    return np.asarray(array != 0)


def _read_picture(path: Path) -> np.ndarray:
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=["PNG", "BMP", "TIFF", "JPEG", "GIF"]) as image:
            _refuse_oversize(path, image.width * image.height)
            ImageOps.exif_transpose(image, in_place=True)
            if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip
                grey, opaque = np.asarray(image) / 257, np.ones((image.height, image.width), bool)
            else:
                grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
                opaque = alpha >= 128
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise ValueError(f"{path} is cut short, too large or not a picture. Save it again as a PNG.") from None
    return _material(path, grey, opaque)[::-1].T


def _material(path: Path, grey: np.ndarray, opaque: np.ndarray) -> np.ndarray:
    white = opaque & (grey > 240)
    if not opaque.all():
        if min(white.sum(), (opaque & ~white).sum()) > 0.1 * opaque.sum():
            raise ValueError(
                f"{path} has both white and transparent areas round its colours, so its background is unclear. "
                "Make the background all white or all transparent."
            )
        return opaque
    lightest, darkest = float(grey.max()), float(grey.min())
    if darkest < lightest < 64:
        raise ValueError(f"{path} is dark all over, like a picture of 0s and 1s. Draw black on white, or use an .npy.")
    # Halfway from the background to the part's main shade, whatever its outline is drawn in.
    shades = np.bincount(grey[grey < lightest - 8].astype(np.uint8), minlength=1)
    return grey < ((lightest + shades.argmax()) / 2 if shades.any() else 240)


def pack(mask: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def unpack(text: str, shape: tuple[int, ...]) -> np.ndarray:
    size = int(np.prod(shape))
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text), min(size, MAX_MASK_PIXELS) // 8 + 1)
        return np.unpackbits(np.frombuffer(raw, np.uint8))[:size].reshape(shape).astype(bool)
    except (zlib.error, ValueError):
        raise ValueError("The bits of a mask are damaged. Name its picture with `file` instead.") from None
