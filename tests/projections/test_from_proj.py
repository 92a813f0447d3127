import pickle

import numpy as np
import pyproj
import pytest

import fmgis
from fmgis.core.notices import collecting
from fmgis.errors import InputError
from fmgis.projections.by_name import PSEUDOCYLINDRICAL

LONGITUDE, LATITUDE = (values.ravel() for values in np.meshgrid(np.arange(-180, 181, 15.0), np.arange(-85, 90, 10.0)))


@pytest.mark.parametrize("meridian", [0, 150])
def test_finite_differences_meet_the_analytic_distortion_up_to_the_maps_edge(meridian):
    analytic, numeric = (fmgis.projection(name, central_meridian=meridian) for name in ("quartic_authalic", "qua_aut"))
    found, expected = (one.distortion(LONGITUDE, LATITUDE) for one in (numeric, analytic))
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=0)


@pytest.mark.parametrize(
    ("name", "short_name"),
    list(zip(PSEUDOCYLINDRICAL[2:], "sinu moll eck4 eck6 kav7 wag6 eqearth natearth".split(), strict=True)),  # noqa: SIM905
)
def test_named_projections_have_projs_own_factors(name, short_name):
    inner = np.abs(LONGITUDE) < 180
    factors = pyproj.Proj(proj=short_name, R=6_371_000).get_factors(LONGITUDE[inner], LATITUDE[inner])
    expected = [
        *(factors.meridional_scale, factors.parallel_scale, factors.tissot_semimajor, factors.tissot_semiminor),
        *(factors.areal_scale, factors.angular_distortion),
    ]
    found = fmgis.projection(name).distortion(LONGITUDE[inner], LATITUDE[inner])
    np.testing.assert_allclose(found.T[:5], expected[:5], rtol=1e-6)
    # Where ω is zero, PROJ's is the root of its round-off: about 1e-6°.
    np.testing.assert_allclose(found.omega_deg, expected[5], rtol=1e-6, atol=2e-6)


@pytest.mark.parametrize(
    ("crs", "place", "scale"),
    [
        (5254, (30, 39), 1),
        ("EPSG:32635", (27, 39), 0.9996),
        ("EPSG:27572", (2.33722917, 46.8), 0.99987742),  # grads, from Paris
        ("EPSG:2903", (-106.25, 35), 0.9999),  # US survey feet
        ("EPSG:2053", (29, -26), 1),  # westing and southing
    ],
)
def test_a_grid_has_its_defined_scale_and_true_angles(crs, place, scale):
    projection = fmgis.projection(crs)
    found = projection.distortion(*place).iloc[0]
    assert list(found[:5]) == pytest.approx([scale] * 4 + [scale**2], abs=1e-9)
    assert found.omega_deg < 1e-7
    assert projection.central_meridian == pytest.approx(place[0])
    assert pickle.loads(pickle.dumps(projection)).inverse(*projection.forward(*place)) == pytest.approx(place)


def test_web_mercator_is_not_conformal_on_its_ellipsoid():
    found = fmgis.projection(3857).distortion(10, 0).iloc[0]
    assert (found.h, found.k) == pytest.approx((1 / (1 - 0.00669437999014), 1), abs=1e-9)


def test_an_interrupted_map_keeps_area_on_its_cuts():
    scale = fmgis.projection("igh").distortion([-40, -100, -20, 80], [60, -60, -30, -10]).area_scale
    np.testing.assert_allclose(scale, 1, rtol=0, atol=1e-8)


def test_a_projection_without_an_inverse_still_has_distortion():
    globular = fmgis.projection("nicol")
    assert globular.distortion(0, 30).h[0] == pytest.approx(1)
    with pytest.raises(InputError, match="no inverse"):
        globular.inverse(0, 0)


def test_names_may_be_spelled_as_titles():
    assert fmgis.projection("Eckert IV") == fmgis.projection("ECKERT-IV") == fmgis.projection("eckert_iv")


def test_a_radius_that_a_crs_cannot_take_is_reported():
    with collecting(silent=True) as notices:
        assert fmgis.projection(5254, radius=1).ellipsoid.a == 6_378_137
    assert "not applied" in str(notices[0])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("robinsen", {}, "Did you mean 'robinson'"),
        ("EPSG:4326", {}, "not a map projection"),
        ("latlong", {}, "not a map projection"),
        ("+proj=nothing", {}, "not a known CRS"),
        ("lcc", {}, "needs more parameters"),
        ("robinson", {"radius": 0}, "positive length"),
        ("robinson", {"central_meridian": np.nan}, "central meridian is nan"),
    ],
)
def test_a_bad_choice_is_explained(name, options, message):
    with pytest.raises(InputError, match=message):
        fmgis.projection(name, **options)
