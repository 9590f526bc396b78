"""What was released keeps working. Add lines to public_surface.txt; never change or remove one."""

import dataclasses
import inspect
import json
import re
import shutil
from pathlib import Path

import fitsio
import numpy as np
import pytest
import typer
from astropy.io import fits
from astropy.table import Table
from pydantic import BaseModel

import scenephot
import second_release_plugin
from fields import config_of, image, make, run, true_flux
from scenephot import plugin, testing
from scenephot._cli.app import app
from scenephot._config.models import Config
from scenephot._core.hooks import KINDS
from scenephot._core.problems import model_in
from scenephot._core.registry import Registry
from scenephot._testing.simulator import Camera
from services import votable

HERE = Path(__file__).parent
STORED = HERE / "data" / "format-1"  # by release 9ea1fac
STORED_SECOND = HERE / "data" / "format-1-e0e613d"
each_release = pytest.mark.parametrize("stored", [STORED, STORED_SECOND], ids=["9ea1fac", "e0e613d"])


def arguments(name, function):
    """Positional ones with their place, and each marked if it is required."""
    yield name
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        if one.name not in ("self", "cls"):
            where = "keyword" if one.kind in (one.KEYWORD_ONLY, one.VAR_KEYWORD) else place
            yield f"{name}({one.name}) {where}{' required' * (one.default is one.empty)}"


def names(module):
    for name in module.__all__:
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        yield from arguments(path, value) if inspect.isfunction(value) else [path]
        if inspect.isclass(value) and value.__module__.startswith("scenephot"):
            fields = (
                [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
            )
            yield from (f"{path}.{field} {place}" for place, field in enumerate(fields))
            for member, item in vars(value).items():
                if not member.startswith(("_", "model_")) and member not in fields:
                    yield from (
                        arguments(f"{path}.{member}", item)
                        if inspect.isfunction(item)
                        else [f"{path}.{member}"]
                    )


def keys(model, prefix):
    for key, field in model.model_fields.items():
        yield f"{prefix}{key}"
        inner = model_in(field.annotation)
        if inner and issubclass(inner, BaseModel) and inner.__name__ != "Choice":
            yield from keys(inner, f"{prefix}{key}.")


def surface():
    for module in (scenephot, plugin, testing):
        yield from names(module)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"command {name} {flag}" for option in command.params for flag in option.opts)
    yield from keys(Config, "config ")
    for kind, (hook, base) in KINDS.items():
        yield f"hook {hook}"
        yield from keys(base, f"{kind} option ")
        for name, offer in Registry().offered(kind).items():
            if offer.__module__.startswith("scenephot_plugins"):
                yield f"{kind} {name}"
                yield from [f"config effects.{name}"] if kind == "effect" else []
                yield from (
                    f"{kind} {name} {key}" for key in offer.model_fields if key not in base.model_fields
                )


def test_the_public_surface_is_the_pinned_one():
    assert set(surface()) == set((HERE / "public_surface.txt").read_text().splitlines())


def test_an_output_of_format_1_opens_whole():
    result = scenephot.load(STORED)
    curve = result.lightcurves["sn"]
    assert list(curve["flux"].round(2)) == [60.34, 19.29]
    assert np.allclose(np.sqrt(np.diag(curve["fluxcov"])), curve["fluxerr"])
    assert curve.meta["ra"] == pytest.approx(150.1, abs=0.01) and set(curve["zpsys"]) == {"ab"}
    assert [len(t) for t in (result.nightly["sn"], result.off["sn"], result.frames, result.stars)] == [
        2,
        2,
        4,
        8,
    ]
    assert len(result.injection) == result.summary["injection"]["fakes"] == 4
    assert fitsio.read(STORED / result.summary["targets"]["sn"]["files"]["scene"], "DATA").shape[0] == 4


def test_an_output_of_the_second_release_opens_whole():
    result = scenephot.load(STORED_SECOND)
    curve, group = result.lightcurves["sn_a"], result.groups["sn_a"]
    assert list(curve["flux"].round(2)) == [92.35, 94.70, 17.99, 30.01] and list(curve["band"]) == list(
        "grgr"
    )
    assert np.allclose(np.sqrt(np.diag(curve["fluxcov"])), curve["fluxerr"])
    assert curve.meta["fitted_with"] == ["sn_b"] and curve.meta["bands"]["g"]["host"] == "measured"
    assert np.allclose(group["fluxcov"][:4, :4], curve["fluxcov"])
    assert group["fluxcov"][0, 4] == pytest.approx(0.06447, abs=1e-5)
    for name in ("sn_a", "sn_b"):
        assert len(result.lightcurves[name]) == len(result.nightly[name]) == len(result.off[name]) == 4
        files = result.summary["targets"][name]["files"]
        assert all((STORED_SECOND / file).is_file() for file in files.values()) and "export_snana" in files
        assert fitsio.read(STORED_SECOND / files["scene"], "HOST", extver=2).shape == (17, 17)
    assert (len(result.frames), len(result.stars), len(result.injection)) == (8, 18, 4)


@each_release
def test_todays_tables_have_every_column_of_format_1(stored, measured):
    old, new = scenephot.load(stored), measured[1]
    for table in (
        lambda r: next(iter(r.lightcurves.values())),
        lambda r: next(iter(r.nightly.values())),
        lambda r: r.frames,
        lambda r: r.stars,
    ):
        assert set(table(old).colnames) <= set(table(new).colnames)
        assert set(table(old).meta) <= set(table(new).meta)
    assert set(old.summary) - {"injection"} <= set(new.summary)


@each_release
def test_the_config_that_format_1_stored_still_runs(stored, field):
    config, folder = scenephot.load(stored).summary["config"], field.config.parent
    config = json.loads(json.dumps(config).replace("/sim/field", str(folder)))
    assert len(scenephot.run_stage(config, "headers")) == 12


def test_a_plugin_written_for_the_first_release_still_runs(tmp_path):
    """On a field that has all the effects which were modelled later."""
    effects = {"size_color": -0.009, "refraction": -0.15, "brighter_fatter": 0.02}
    truth = make(tmp_path, host_magnitude=None, peak_magnitude=18.5, **effects)
    chosen = (
        "instrument=old_camera psf=old_moffat transform=old_affine solver=old_forced exporters=[old_fluxes]"
    )
    corrections = "calibration.corrections=[color_term, old_offset]"
    result = run(
        truth, "plugins=[first_release_plugin]", "exporters=[old_fluxes]", *chosen.split(), corrections
    )
    curve, flux = result.lightcurves["sn"], np.loadtxt(result.output / "exports" / "sn.txt")
    assert flux.sum() / true_flux(curve, truth).sum() == pytest.approx(10**-0.2, rel=0.015)
    assert set(result.frames["gain"]) == {1.5} and {"psf_width", "solver_blur"} <= set(result.frames.colnames)


def test_a_plugin_written_for_the_second_release_still_runs(tmp_path, service):
    """On a blend of red sources, seen by a camera whose colour term only the plugin's correction knows."""
    alpha, color = 0.1, 2.0
    truth = make(
        tmp_path,
        cameras=(Camera(fwhm=(3.4, 3.6), color_term=alpha),),
        template=Camera("Archive", fwhm=(3.5, 3.5), color_term=alpha),
        per_night=1,
        host_magnitude=None,
        peak_magnitude=18.5,
        target_color=color,
        blend=2,
        blend_separation=2.0,
        size_color=-0.009,
        refraction=-0.15,
        brighter_fatter=0.02,
    )
    fits.append(image(truth, 0), np.zeros((300, 300), np.int16), fits.Header({"EXTNAME": "MASK"}))
    (tmp_path / "slope.txt").write_text("3.5")
    stars, stack = (
        votable(Table.read(tmp_path / "stars.csv")),
        next(tmp_path.glob("templates/*")).read_bytes(),
    )
    service.answer = lambda path, asked: stack if path == "/stack" else stars
    config = config_of(
        truth,
        plugins=["second_release_plugin"],
        psf={"name": "second_moffat", "slope_file": str(tmp_path / "slope.txt")},
        transform="second_affine",
        solver="second_linear",
        templates={"name": "second_stacks", "url": service.url},
        exporters=["second_json"],
    )
    config["calibration"] |= {
        "catalog": {"name": "second_stars", "url": service.url},
        "corrections": [{"name": "second_color", "alpha": alpha}, "second_refusal", "second_offset"],
    }
    config["targets"][0] |= {"mwebv": 0.05, "host": "fit"}
    result = scenephot.run(config)

    curve = result.lightcurves["sn_a"]
    exported = json.loads((result.output / "exports" / "sn_a.second.json").read_text())
    assert sum(exported["flux"]) / true_flux(curve, truth, "sn_a").sum() == pytest.approx(10**-0.2, rel=0.02)
    assert (exported["short_bands"], exported["mwebv"], exported["nights"]) == ({"sdssr": "r"}, 0.05, 4)
    assert result.groups["sn_a"]["fluxcov"][0, 4] != 0
    assert result.frames["used"].sum() == 7 and set(result.frames["gain"][:6]) == {0.8}
    assert {"psf_width", "transform_stars", "solver_area"} <= set(result.frames.colnames)
    assert (result.output / "passbands" / "second_r.txt").read_text() == "0.1\n"
    assert 0.02 < curve.meta["bands"]["sdssr"]["zero_point_error"] < 0.03
    for words in ("g-i was assumed to matter", "it never applies", "saw sn_b at z = 0.2", "asked twice"):
        assert any(words in warning for warning in result.summary["warnings"]), words
    recorded = re.findall(r"@recorded\n +def (\w+)", inspect.getsource(second_release_plugin))
    used = [name.split(".")[1] for name in second_release_plugin.CALLED]
    assert sorted(used) == sorted([*recorded, "fit of a group"])


def test_a_newer_or_partial_output_is_refused(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "output")
    (folder / "stars.ecsv").unlink()
    with pytest.raises(scenephot.InputError, match="not a whole"):
        scenephot.load(folder)
    (folder / "summary.json").write_text('{"format_version": 99}')
    with pytest.raises(scenephot.InputError, match="upgrade scenephot"):
        scenephot.load(folder)
