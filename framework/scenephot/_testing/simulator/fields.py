"""Small fields, one for each thing that scenephot can do. The demo and the manual's guides use them."""

from dataclasses import replace

from scenephot._testing.simulator.settings import Camera, Mosaic, Simulation

_ONE_BAND = Simulation(size=300, bands=("r",), nights_on=6, stars=30, galaxies=8, peak_magnitude=19.5)
_TELESCOPES = (
    Camera("One-metre", 0.25, (2.8, 4.0), filters={"r": "rp"}, color_term=0.02),
    Camera("Two-metre", 0.2, (3.0, 4.5), 0.7, {"r": "SDSS-R"}, color_term=-0.015, angle=90, nights_on=2),
    Camera("Half-metre", 0.4, (2.4, 3.0), -1.0, {"r": "r'"}, color_term=0.05, angle=180),
)

FIELDS = {
    "plain": Simulation(),
    "cameras": replace(
        _ONE_BAND,
        size=400,
        stars=40,
        nights_off=0,
        cameras=_TELESCOPES,
        template=Camera("Archive", 0.25, (3.0, 3.0), depth=3.0),
        host_color_gradient=0.3,
    ),
    "young": replace(_ONE_BAND, nights_on=8, nights_off=0),
    "blend": replace(_ONE_BAND, blend=2),
    "crowd": replace(_ONE_BAND, crowd=1200),
    "supplied-psf": replace(
        _ONE_BAND, fwhm=(1.2, 1.4), star_magnitudes=(19.0, 21.5), rotation=90, psf_files=True
    ),
    "physics": replace(
        _ONE_BAND,
        size=420,
        bands=("g",),
        stars=60,
        star_magnitudes=(16.3, 20.0),
        size_color=-0.009,
        refraction=-0.15,
        brighter_fatter=0.02,
    ),
    "survey": replace(
        _ONE_BAND,
        mosaic=Mosaic(),
        size=240,
        nights_on=4,
        nights_off=2,
        dither=30,
        stars=130,
        galaxies=30,
        targets=9,
        catalog_error=0.01,
    ),
}
