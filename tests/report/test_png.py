import io

import numpy as np
import pytest
from PIL import Image

from resight.report.plots.png import as_png


def test_pillow_reads_the_same_pixels_and_resolution():
    pixels = np.random.default_rng(0).integers(256, size=(7, 5, 3), dtype=np.uint8)
    Image.open(io.BytesIO(as_png(pixels, 300))).verify()
    image = Image.open(io.BytesIO(as_png(pixels, 300)))
    np.testing.assert_array_equal(image, pixels)
    assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)
