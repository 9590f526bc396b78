"""`init` finds the PSF files of space telescopes' frames, or says which to get."""

from pathlib import Path

import numpy as np
import pytest

from fits_files import IMAGE, TAN, write
from scenephot._cli.starter import Request, write_starter
from scenephot._config.loader import load_config
from scenephot._core.errors import InputError

HUBBLE = {"TELESCOP": "HST", "INSTRUME": "WFC3", "DETECTOR": "UVIS", "FILTER": "F606W"}
WEBB = {"INSTRUME": "NIRCAM", "DETECTOR": "NRCA1", "FILTER": "F150W2", "PUPIL": "F162M"}
ROMAN = {"TELESCOP": "Roman", "FILTER": "Y106"}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def start(cards, psf_names=(), **options):
    for number in range(2):
        times = dict.fromkeys(("EXPSTART", "MJD-OBS"), 60000.123 + number)
        write(Path(f"raw/exp{number}.fits"), IMAGE, cards | TAN | times)
    for name in psf_names:
        write(Path("raw/psfs", name), np.ones((3, 9, 9)), {"DET_SAMP": 4})
    said = write_starter([Path("raw")], Request("150", "-30", **options), Path("config.yaml"))
    return load_config("config.yaml").psf, " ".join(said)


@pytest.mark.parametrize(
    ("cards", "names", "pattern"),
    [
        (HUBBLE, ["STDPSF_WFC3UV_F438W.fits", "STDPSF_WFC3UV_F606W.fits"], "STDPSF_WFC3UV_{FILTER}.fits"),
        (WEBB, ["nircam_nrca1_f162m_npsf9.fits"], "nircam_{DETECTOR}_{PUPIL}_npsf9.fits"),
        (ROMAN, ["exp0_psf.fits", "exp1_psf.fits"], "{stem}_psf.fits"),
    ],
)
def test_the_files_beside_the_frames_are_found(cards, names, pattern):
    psf, said = start(cards, names)
    assert (psf.name, Path(psf.options["file"]).name) == ("supplied", pattern) and "Left out" not in said


@pytest.mark.parametrize(
    ("cards", "names", "words"),
    [
        (HUBBLE, ["STDPSF_WFC3UV_F438W.fits"], "for F606W from https://www.stsci.edu/"),
        (WEBB, [], "grid for F162M on NRCA1"),
        (ROMAN, ["exp0_psf.fits"], "cube for F106"),
    ],
)
def test_a_missing_file_is_named(cards, names, words):
    psf, said = start(cards, names)
    assert psf.name == "moffat_residual" and words in said


def test_a_stated_file_must_exist():
    with pytest.raises(InputError, match="--psf: there is no file"):
        start(ROMAN, psf=Path("none.fits"))
    assert start(ROMAN, ["mine.fits"], psf=Path("raw/psfs/mine.fits"))[0].name == "supplied"
