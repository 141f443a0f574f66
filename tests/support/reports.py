"""Pages that several tests read, each of which is made once."""

import html
import re
import tempfile
from functools import cache
from pathlib import Path

from studies import breeders_fit


def page_of(result):
    with tempfile.TemporaryDirectory() as folder:
        result.report(Path(folder) / "page.html")
        return (Path(folder) / "page.html").read_text()


@cache
def breeders_page():
    return page_of(breeders_fit())


def text_in(page, element):
    """The text in the element that has this id."""
    contents = re.search(rf'(?s)<(\w+) id="{element}">(.*?)</\1>', page)[2]
    return html.unescape(re.sub("<[^>]+>", " ", contents))
