"""What a reader must do."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from scenephot._core.errors import Unusable
from scenephot._core.reader import Reader
from scenephot._inputs.readers import START_BYTES
from scenephot._testing.conformance.common import check_portable, require

FOREIGN = (b"", b"<html><body>Not found</body></html>", b"path,mjd\na.fits,60000\n", bytes(START_BYTES))


def check_reader(reader: Reader, path: str | Path | None = None) -> None:
    """Check that a reader claims no foreign file and, given one of its own, that it reads that well.

    Parameters
    ----------
    reader : Reader
    path : str or Path, optional
        A file in its format. A window of each image must equal that part of the whole, and a copy that is
        cut short must raise nothing but `Unusable`.

    Raises
    ------
    AssertionError
        With what is wrong.
    """
    check_portable(reader)
    require(not any(map(reader.recognises, FOREIGN)), reader, "recognises a file that holds no image")
    require(all(ending == ending.lower() for ending in reader.endings), reader, "has upper case in `endings`")
    if path is None:
        return
    path, content = Path(path), Path(path).read_bytes()
    require(reader.recognises(content[:START_BYTES]), reader, f"does not recognise {path}")
    _check_images(reader, path)
    with TemporaryDirectory() as folder:
        (short := Path(folder, path.name)).write_bytes(content[: len(content) // 2])
        try:
            for image in reader.images(short):
                reader.pixels(short, image, (slice(0, image.shape[0]), slice(0, image.shape[1])))
        except Unusable:
            pass
        except Exception as error:
            require(False, reader, f"must raise Unusable for a truncated file, and not {error!r}")


def _check_images(reader: Reader, path: Path) -> None:
    images = reader.images(path)
    require(images, reader, f"finds no image in {path}")
    require(len({image.index for image in images}) == len(images), reader, "gives two images one index")
    for image in (replace(one, alert=None) for one in images):
        rows, columns = image.shape
        whole = reader.pixels(path, image, (slice(0, rows), slice(0, columns)))
        require(whole.shape == image.shape, reader, f"gives image {image.index} another shape than it states")
        window = slice(rows // 2, rows), slice(columns // 3, columns // 3 + 1)
        same = np.array_equal(reader.pixels(path, image, window), whole[window], equal_nan=True)
        require(same, reader, f"gives a window of image {image.index} that is not that part of the whole")
