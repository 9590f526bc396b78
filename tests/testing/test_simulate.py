"""The simulator against astropy and plain aperture sums, since other tests take its truth on trust."""

from dataclasses import replace

import erfa
import numpy as np
import pytest
import yaml
from astropy.io import fits
from astropy.table import Table
from astropy.wcs import WCS
from scipy import ndimage
from scipy.stats import multivariate_normal

from scenephot._core.errors import InputError
from scenephot._testing.simulator import Camera, Mosaic, Simulation, simulate
from scenephot._testing.simulator.gaussians import Gaussians, draw
from scenephot._testing.simulator.limits import photon_limits

PLAIN = Simulation(
    size=200, centre=(0.001, 40.0), bands=("g",), nights_on=2, nights_off=2, per_night=1, fwhm=(3.0, 3.2),
    wcs_error=0.0, flips=True, stars=6, star_magnitudes=(18.0, 18.5), variable_stars=0, galaxies=0,
    peak_magnitude=18.0, host_magnitude=None,
)  # fmt: skip
ON = "sim0001.fits"


def read(truth, name=ON):
    data, header = fits.getdata(next(truth.config.parent.glob(f"[it]*/{name}")), header=True)
    return data.astype(float), header


def measure(truth, name=ON):
    """Flux, offset from the header's position (x, y) and width of each star, then of the target."""
    data, header = read(truth, name)
    years = (truth.frames[name].mjd - truth.epoch) / 365.25 / 3.6e6
    places = [
        (s.ra + years * s.pmra / np.cos(np.radians(s.dec)), s.dec + years * s.pmdec) for s in truth.stars
    ]
    places += [(target.ra, target.dec) for target in truth.targets.values()]
    rows = []
    for x, y in WCS(header, fix=False).wcs_world2pix(places, 0):
        dy, dx = np.indices(data.shape) - np.array([y, x])[:, None, None]
        radius = np.hypot(dx, dy)
        light = data - np.median(data[(radius > 13) & (radius < 16)])
        core = light * (radius < 7) / light[radius < 7].sum()
        rows.append([light[radius < 13].sum(), *(np.sum(core * term) for term in (dx, dy, radius**2))])
    return np.array(rows) * [10 ** (0.4 * (truth.zero_point - truth.frames[name].zero_point)), 1, 1, 1]


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("plain"), PLAIN)


@pytest.mark.parametrize("variance", [0.5, 2.0, 9.0])
def test_gaussians_are_integrated_over_pixels(variance):
    centre, covariance = np.array([3.3, 20.8]), variance * np.array([[1.0, 0.3], [0.3, 1.4]])
    image = draw(Gaussians(np.array([2.0]), centre[None], covariance[None]), 30)
    fine = (np.indices((600, 600))[::-1].transpose(1, 2, 0) + 0.5) / 20 - 0.5
    expected = 2 * multivariate_normal(centre, covariance).pdf(fine).reshape(30, 20, 30, 20).mean(axis=(1, 3))
    np.testing.assert_allclose(image, expected, atol=3e-4 * expected.max())


def test_sources_have_their_true_fluxes_at_their_true_places(plain):
    assert [frame.on for frame in plain.frames.values()] == [False, True, True, False]
    stars = [10 ** (0.4 * (plain.zero_point - star.magnitudes["g"])) for star in plain.stars]
    for name, frame in plain.frames.items():
        measured, target = measure(plain, name), plain.targets["sn"].flux[name]
        np.testing.assert_allclose(measured[:, 0], [*stars, target], rtol=0.02, atol=1000)
        assert np.abs(measured[:-1, 1:3]).max() < 0.15
        assert (target > 0) == frame.on


def test_the_catalog_and_the_config_describe_the_field(plain):
    catalog = Table.read(plain.config.parent / "stars.csv")
    np.testing.assert_allclose(catalog["g"] - catalog["i"], [star.color for star in plain.stars], atol=0.01)
    np.testing.assert_allclose(catalog["ra"], [star.ra for star in plain.stars], atol=1e-7)
    config = yaml.safe_load(plain.config.read_text())
    assert len(list(plain.config.parent.glob(config["images"]))) == 4
    assert config["targets"][0]["dec"] == pytest.approx(plain.targets["sn"].dec, abs=1e-4)


def test_the_noise_is_that_of_the_gain(plain):
    data, header = read(plain)
    noise = 1.4826 * np.median(np.abs(np.diff(data))) / np.sqrt(2)
    assert noise == pytest.approx(np.sqrt(np.median(data) / header["GAIN"]), rel=0.05)


def test_refraction_points_to_the_zenith(plain, tmp_path):
    truth = simulate(tmp_path, replace(PLAIN, refraction=0.2))
    for name, frame in truth.frames.items():
        header = read(truth, name)[1]
        assert header["MJD-OBS"] + header["EXPTIME"] / 172800 == pytest.approx(frame.mjd, abs=1e-8)
        hour = erfa.gmst82(2400000.5, frame.mjd) + np.radians(header["SITELONG"] - header["CRVAL1"])
        angles = hour, np.radians(header["CRVAL2"]), np.radians(header["SITELAT"])
        altitude, parallactic = erfa.hd2ae(*angles)[1], erfa.hd2pa(*angles)
        assert 1 / np.sin(altitude) == pytest.approx(frame.airmass, rel=1e-4) and frame.airmass < 2
        direction = np.array([np.sin(parallactic), np.cos(parallactic)])
        np.testing.assert_allclose(frame.zenith, direction / np.tan(altitude), atol=1e-3)
        shift = (measure(truth, name) - measure(plain, name))[:-1, 1:3]
        east_north = shift @ WCS(header, fix=False).pixel_scale_matrix.T * 3600 / PLAIN.pixel_scale
        towards = truth.cameras[""].refraction / PLAIN.pixel_scale * np.array(frame.zenith)
        np.testing.assert_allclose(east_north, np.outer([s.color for s in truth.stars], towards), 0.2, 0.003)


@pytest.mark.parametrize(
    ("effect", "changed"),
    [
        ({"size_color": 0.05}, [3]),
        ({"brighter_fatter": 0.5}, [3]),
        ({"astrometric_floor": 0.1}, [1, 2]),
        ({"flux_floor": 0.05}, [0]),
        ({"row_shift": lambda rows: 0.1 + 0 * rows}, [2]),
    ],
)
def test_an_effect_changes_only_what_it_should(plain, tmp_path, effect, changed):
    before, after = measure(plain)[:-1], measure(simulate(tmp_path, replace(PLAIN, **effect)))[:-1]
    change = np.sqrt(np.mean((after - before) ** 2, axis=0)) / [
        before[:, 0].mean(),
        1,
        1,
        before[:, 3].mean(),
    ]
    assert np.flatnonzero(change > 0.02).tolist() == changed


def test_a_sky_residual_lies_under_the_stars_and_in_the_catalog(plain, tmp_path):
    truth = simulate(tmp_path, replace(PLAIN, sky_residual=-0.5))
    (data, header), star = read(truth), truth.stars[0]
    x, y = np.rint(WCS(header, fix=False).wcs_world2pix([[star.ra, star.dec]], 0)[0]).astype(int)
    counts = 10 ** (0.4 * (truth.frames[ON].zero_point - truth.zero_point))
    assert (data - read(plain)[0])[y - 7 : y + 8, x - 7 : x + 8].mean() == pytest.approx(
        -0.5 * counts, rel=0.01
    )
    after, before = (
        10 ** (12 - 0.4 * Table.read(t.config.parent / "stars.csv")["r"]) for t in (truth, plain)
    )
    np.testing.assert_allclose(after - before, -0.5 * np.pi * PLAIN.aperture**2, rtol=0.02)


def test_cosmic_rays_hit_every_frame_and_a_trail_one(plain, tmp_path):
    truth = simulate(tmp_path, replace(PLAIN, cosmic_rays=5, trail=300.0))
    for name, frame in truth.frames.items():
        hit = np.sum(read(truth, name)[0] - read(plain, name)[0] > 150)
        assert hit > 100 if frame.trail else 5 <= hit <= 25
    assert [frame.on for frame in truth.frames.values() if frame.trail] == [True]


def test_a_new_simulation_replaces_the_old_and_takes_a_flux_function(tmp_path):
    simulate(tmp_path, PLAIN)
    truth = simulate(
        tmp_path, replace(PLAIN, nights_off=0, stars=0, targets=2, target_flux=lambda band, mjd: mjd)
    )
    assert sorted(file.name for file in (tmp_path / "images").iterdir()) == list(truth.frames)
    assert truth.targets["sn02"].flux == {name: frame.mjd for name, frame in truth.frames.items()}


def test_impossible_settings_are_refused(tmp_path):
    with pytest.raises(InputError, match="among g, r, i"):
        Simulation(bands=("B",))
    with pytest.raises(InputError, match="raise size"):
        simulate(tmp_path, Simulation(size=60, stars=10))
    with pytest.raises(InputError, match="mosaic takes no"):
        Simulation(mosaic=Mosaic(), psf_files=True)


def test_each_camera_sees_the_same_sky_through_its_own_pixels_and_passband(tmp_path):
    coarse = Camera("B", 0.25, (2.4, 2.6), 1.0, {"g": "gp"}, color_term=0.1, angle=117, nights_off=0)
    settings = replace(PLAIN, cameras=(Camera("A", fwhm=(3, 3.2)), coarse), target_color=1.0, moving_stars=0)
    truth = simulate(tmp_path, replace(settings, template=Camera("Archive", 0.22, (2.6, 2.6), 3.0)))
    assert [frame.camera for frame in truth.frames.values()] == [*"AAAABB", "Archive"]
    data, header = read(truth, "sim0004.fits")
    assert (data.shape, header["FILTER"], header["INSTRUME"]) == ((160, 160), "gp", "B")
    stars = np.array([10 ** (0.4 * (truth.zero_point - star.magnitudes["g"])) for star in truth.stars])
    colors = np.array([*(star.color for star in truth.stars), 1.0])
    expected = np.r_[stars, truth.targets["sn"].flux["sim0004.fits"]] * 10 ** (-0.04 * colors)
    measured = measure(truth, "sim0004.fits")
    np.testing.assert_allclose(measured[:, 0], expected, rtol=0.01, atol=600)
    assert np.abs(measured[:, 1:3]).max() < 0.15

    data, header = read(truth, "sim0006.fits")
    assert abs(np.median(data)) < 0.3 * np.std(data[:10, :10]) and "GAIN" not in header
    np.testing.assert_allclose(50 * measure(truth, "sim0006.fits")[:, 0], [*stars, 0], rtol=0.02, atol=300)
    assert yaml.safe_load(truth.config.read_text())["templates"] == "templates/sim*.fits"


def test_a_hosts_bulge_is_redder_than_its_disc(tmp_path):
    settings = replace(PLAIN, bands=("g", "i"), host_magnitude=16.0, host_color_gradient=1.0, stars=0)
    truth = simulate(tmp_path, settings)
    blue, red = (measure(truth, name)[0, 3] for name in ("sim0000.fits", "sim0001.fits"))
    assert blue > 1.1 * red  # the light's second moment


def test_the_members_of_a_blend_lie_apart_and_add_up(tmp_path):
    truth = simulate(tmp_path, replace(PLAIN, blend=2, blend_separation=1.0))
    a, b = truth.targets["sn_a"], truth.targets["sn_b"]
    apart = 3600 * np.hypot((a.ra - b.ra + 180) % 360 - 180, (a.dec - b.dec) / np.cos(np.radians(40)))
    assert apart * np.cos(np.radians(40)) == pytest.approx(3.1 * PLAIN.pixel_scale, rel=1e-3)
    assert measure(truth)[-1, 0] == pytest.approx(a.flux[ON] + b.flux[ON], rel=0.02)
    assert a.flux[ON] != b.flux[ON]


def test_a_psf_file_is_the_image_of_a_star(tmp_path):
    truth = simulate(tmp_path, replace(PLAIN, psf_files=True, fwhm=(1.4, 1.4), peak_magnitude=19.0))
    fine, (data, header) = fits.getdata(tmp_path / "psfs" / ON), read(truth)
    assert fine.sum() == pytest.approx(1, abs=1e-3) and len(fine) % 2
    assert np.allclose(ndimage.center_of_mass(fine), len(fine) // 2, atol=0.01)
    star = truth.stars[0]
    x, y = np.rint(WCS(header, fix=False).wcs_world2pix([[star.ra, star.dec]], 0)[0]).astype(int)
    stamp = data[y - 5 : y + 6, x - 5 : x + 6] - np.median(data)
    offsets = np.indices(stamp.shape) - np.reshape(ndimage.center_of_mass(stamp), (2, 1, 1))
    model = ndimage.map_coordinates(fine, len(fine) // 2 + 4 * offsets)
    assert np.abs(stamp / stamp.sum() - model / model.sum()).max() < 0.03 * stamp.max() / stamp.sum()


def test_the_photon_limit_is_what_a_frames_own_star_and_noise_give(tmp_path):
    bright, dark = (
        simulate(tmp_path / str(flux), replace(PLAIN, target_flux=lambda band, mjd, flux=flux: flux))
        for flux in (1000.0, 0.0)
    )
    sky = read(dark)[0]  # with the same noise, so that the difference is the target alone
    unit_image, noise = (read(bright)[0] - sky) / 1000, np.diff(np.percentile(sky, [15.87, 84.13])) / 2
    limit = photon_limits(replace(PLAIN, target_flux=lambda band, mjd: 0.0))[ON]
    assert limit == pytest.approx(noise / np.linalg.norm(unit_image), rel=0.05)


def test_a_target_that_a_turned_frame_misses_has_no_finite_limit(tmp_path):
    settings = replace(PLAIN, fwhm=(1.2, 1.4), rotation=90, nights_on=6, targets=20)
    truth, places = simulate(tmp_path, settings), []
    for name, limits in photon_limits(settings).items():
        radec = [(target.ra, target.dec) for target in truth.targets.values()]
        pixels = WCS(read(truth, name)[1], fix=False).wcs_world2pix(radec, 0)
        places += zip(np.abs(pixels - 99.5).max(axis=1) - 100, limits, strict=True)
    beyond, limit = np.transpose(places)
    assert np.isinf(limit[beyond > 1]).sum() == (beyond > 1).sum() > 0
    assert np.isfinite(limit[beyond < -1]).all()


def test_a_mosaics_star_shows_its_chips_terms_and_the_illumination_where_it_falls(tmp_path):
    mosaic = Mosaic(response=0.1, color_term=0.05, psf_size=0.1, vignetting=0.1, gradient=(0.05, -0.03))
    settings = replace(
        PLAIN, mosaic=mosaic, dither=40, rotation=60, stars=24, moving_stars=0, star_magnitudes=(17.3, 17.4)
    )
    truth = simulate(tmp_path, settings)
    sources = [(source.ra, source.dec) for source in (*truth.stars, *truth.targets.values())]
    misses, widths = [], {chip.name: [] for chip in truth.chips}
    for name, frame in truth.frames.items():
        for number, chip in enumerate(truth.chips, start=1):
            data, header = fits.getdata(tmp_path / "images" / name, number, header=True)
            assert header["CCDNAME"] == chip.name
            pixels = WCS(header, fix=False).wcs_world2pix(sources, 0)
            for row, star in enumerate(truth.stars):
                (x, y), distances = pixels[row], np.sort(np.hypot(*(pixels - pixels[row]).T))
                if np.abs(pixels[row] - 99.5).max() > 82 or distances[1] < 28:
                    continue
                radius = np.hypot(*(np.indices(data.shape) - np.array([y, x])[:, None, None]))
                light = data - np.median(data[(radius > 13) & (radius < 17)])
                u, v = (pixels[row] + 1 - [header["CRPIX1"], header["CRPIX2"]]) / 205
                lost = 0.1 * (u**2 + v**2) + 0.05 * u - 0.03 * v + chip.color_term * star.color
                measured = frame.zero_point + chip.response - 2.5 * np.log10(light[radius < 13].sum())
                misses.append(measured - star.magnitudes["g"] - lost)
                core = light * (radius < 5)
                widths[chip.name].append(core.sum() / np.linalg.norm(core) / frame.fwhm)
    # An aperture's noise is about 0.008 mag here, and each planted term is 0.03 mag rms or more.
    assert len(misses) > 25 and np.sqrt(np.mean(np.square(misses))) < 0.012
    sizes = [chip.psf_size for chip in truth.chips]
    assert np.corrcoef([np.mean(width) for width in widths.values()], sizes)[0, 1] > 0.9
    assert truth.fluxes("sn", [f"images/{ON}[3]"], truth.zero_point) == truth.targets["sn"].flux[ON]
