"""PNG without its filters, which flat colours hardly need, and which take Pillow two thirds of its
time.
"""

import struct
import zlib

import numpy as np

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_INCH = 0.0254  # metres


def as_png(pixels: np.ndarray, dpi: int) -> bytes:
    """A file of these bytes, shaped (rows, columns, red green and blue)."""
    height, width, _ = pixels.shape
    # each opens with the number of its filter
    rows = np.pad(pixels.reshape(height, -1), [(0, 0), (1, 0)])
    chunks = {
        # 8 bits for each channel, in true colour
        b"IHDR": struct.pack(">IIBBxxx", width, height, 8, 2),
        b"pHYs": struct.pack(">IIB", round(dpi / _INCH), round(dpi / _INCH), 1),  # pixels a metre
        b"IDAT": zlib.compress(rows.data, level=1),
        b"IEND": b"",
    }
    return _SIGNATURE + b"".join(_chunk(kind, contents) for kind, contents in chunks.items())


def _chunk(kind: bytes, contents: bytes) -> bytes:
    return (
        struct.pack(">I", len(contents))
        + kind
        + contents
        + struct.pack(">I", zlib.crc32(kind + contents))
    )
