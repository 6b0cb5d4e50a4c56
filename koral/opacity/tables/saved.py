"""The text in a file, however it was saved, or else what kind of file it is."""

import gzip
import re
import zlib
from html.parser import HTMLParser
from pathlib import Path

from koral import _text
from koral.errors import FileFormatError

ARRAYS = "Load it in Python, and give its arrays to koral.OpacityTable.from_arrays"
UNPACK, AS_CSV = "Unpack it first", "Save the sheet as CSV, with the columns rho, T and kappa"
AS_TEXT = "Save the table as plain text, or a page of TOPS as HTML only"
# How a file starts, what it then is, and the remedy
FOREIGN = (
    (rb"\x89HDF", "an HDF5 file", ARRAYS),
    (rb"CDF[\x01\x02\x05]", "a netCDF file", ARRAYS),
    (rb"SIMPLE  =", "a FITS file", ARRAYS),
    (rb"\x93NUMPY", "a NumPy .npy file", ARRAYS),
    (rb"PK\x03\x04.{26}[^/]{1,80}\.npy", "a NumPy .npz file", ARRAYS),
    (rb"PAR1", "a Parquet file", ARRAYS),
    (rb"MATLAB \d\.\d MAT", "a MATLAB file", ARRAYS),
    (rb"\x80[\x02-\x05]", "a Python pickle", ARRAYS),
    (rb"\s*(\{\s*\"|\[\s*[\[{])", "a JSON file", ARRAYS),
    (rb"PK\x03\x04.*(xl/|opendocument\.spreadsheet)", "a spreadsheet (xlsx or ods)", AS_CSV),
    (rb"\xd0\xcf\x11\xe0", "an Excel (xls) or Word file", AS_CSV),
    (rb"PK(\x03\x04|\x05\x06)", "a zip archive", UNPACK),
    (rb".{257}ustar", "a tar archive", UNPACK),
    (rb"BZh\d", "a bzip2 file", UNPACK),
    (rb"\xfd7zXZ", "an xz file", UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard file", UNPACK),
    (rb"\x1f\x9d", "a compressed .Z file", UNPACK),
    (rb"7z\xbc\xaf", "a 7-Zip archive", UNPACK),
    (rb"%PDF", "a PDF file", AS_TEXT),
    (rb"\{\\rtf", "an RTF document", AS_TEXT),
    (rb"bplist|From: <Saved by|MIME-Version:", "a browser's web archive", AS_TEXT),
    (rb"\x89PNG|\xff\xd8\xff|GIF8", "a picture", AS_TEXT),
    (rb"version https://git-lfs", "a Git LFS pointer", "Fetch the table with `git lfs pull`"),
)
PAGE = re.compile(r"\s*(<!--|<\?xml|<!doctype html|<(html|head|meta|body|div|pre|code|br)\b)", re.I)
BREAK = re.compile(r"\r\n|\r|\n")


def content_of(path: Path, most_bytes: int) -> bytes:
    """Unzipped, if it is a gzip file."""
    too_large = FileFormatError(
        f"{path} holds over {most_bytes // 10**6} MB, which no table of mean opacities does."
    )
    if not path.is_file():
        raise FileNotFoundError(f"There is no opacity file {path}.")
    if path.stat().st_size > most_bytes:
        raise too_large
    with path.open("rb") as file:
        zipped = file.read(2) == b"\x1f\x8b"
        file.seek(0)
        try:
            content = (gzip.GzipFile(fileobj=file) if zipped else file).read(most_bytes + 1)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise FileFormatError(f"{path} is a cut-off or damaged gzip file: {error}.") from None
    if len(content) > most_bytes:
        raise too_large
    return content


def decoded(path: Path, content: bytes) -> str:
    """Refuses a file that is not text."""
    start = content[:4096]
    for signature, kind, remedy in FOREIGN:
        if re.match(signature, start, re.DOTALL):
            raise FileFormatError(f"{path}, line 1: this is {kind}, not a table's text. {remedy}.")
    text = _text.decoded(content)
    if "\0" in text[:4096].rstrip("\0"):
        raise FileFormatError(f"{path}, line 1: this is binary data, not a table's text. {ARRAYS}.")
    return text


def numbered(text: str) -> list[tuple[int, str]]:
    """Its lines. Those of a web page are as a browser shows them, but numbered as in the file."""
    if not PAGE.match(text):
        return list(enumerate(BREAK.split(text), start=1))
    page = _Page()
    page.feed(BREAK.sub("\n", text).replace("<![", "<!"))  # the parser asserts on odd sections
    page.close()
    return page.lines


class _Page(HTMLParser):
    BREAKING = frozenset(("br", "p", "div", "pre", "code", "tr", "li", "title", "h1", "h2", "h3"))

    def __init__(self) -> None:
        super().__init__()
        self.lines, self.is_hidden = [(1, "")], False

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.handle_endtag(tag)
        self.is_hidden = tag in ("script", "style")

    def handle_endtag(self, tag: str) -> None:
        self.is_hidden = False
        if tag in self.BREAKING:
            self.lines.append((self.getpos()[0], ""))
        elif tag in ("td", "th"):
            self.handle_data(" ")

    def handle_data(self, data: str) -> None:
        if not self.is_hidden:
            first, *others = data.split("\n")
            number, begun = self.lines.pop()
            self.lines += [(number, begun + first), *enumerate(others, self.getpos()[0] + 1)]
