"""Shapes drawn as pictures or saved as arrays."""

import base64
import zlib
from pathlib import Path

import numpy as np

from scenarios.limits import MAX_MASK_PIXELS


def read_mask(path: Path) -> np.ndarray:
    """Booleans with axes x, y(, z). In a picture, dark or opaque pixels are material and y points up."""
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
    from PIL import Image

    try:
        with Image.open(path, formats=["PNG", "BMP", "TIFF", "JPEG", "GIF"]) as image:
            _refuse_oversize(path, image.width * image.height)
            if image.mode.startswith("I"):  # 16-bit grey, which convert() would clip
                grey, opaque = np.asarray(image) / 257, np.ones((image.height, image.width), bool)
            else:
                grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
                opaque = alpha >= 128
    except (OSError, SyntaxError, Image.DecompressionBombError):
        raise ValueError(f"{path} is cut short, too large or not a picture. Save it again as a PNG.") from None
    material = opaque
    if opaque.any():
        darkest, lightest = float(grey[opaque].min()), float(grey[opaque].max())
        if lightest - darkest > 16:
            material = opaque & (grey < (darkest + lightest) / 2)
    return material[::-1].T


def pack(mask: np.ndarray) -> str:
    return base64.b64encode(zlib.compress(np.packbits(mask).tobytes())).decode()


def unpack(text: str, shape: tuple[int, ...]) -> np.ndarray:
    size = int(np.prod(shape))
    try:
        raw = zlib.decompressobj().decompress(base64.b64decode(text), min(size, MAX_MASK_PIXELS) // 8 + 1)
        return np.unpackbits(np.frombuffer(raw, np.uint8))[:size].reshape(shape).astype(bool)
    except (zlib.error, ValueError):
        raise ValueError("The bits of a mask are damaged. Name its picture with `file` instead.") from None
