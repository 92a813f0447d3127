"""The SIMD kernels against the same formulas in plain numpy."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fmgis.terrain.multiquadric import simd
from fmgis.terrain.multiquadric.local_mode import ERROR_SCALE, LocalSurface
from fmgis.terrain.multiquadric.patch_points import MOST_POINTS, Faces, Patches, take_points
from fmgis.terrain.multiquadric.patch_solver import fit_patches
from fmgis.terrain.multiquadric.quadtree import Quadtree
from tests.terrain.ground_truth import ORIGIN, scatter, survey
from tests.terrain.multiquadric.plain_patches import PlainPatch, blended

KERNELS = ["auto", "cone", "hyperboloid"]
seeds = st.integers(0, 2**32 - 1)


def random_patches(random, count):
    """Of 4 to 48 points each, so that the lanes of a group differ in size, on waves with noise."""
    counts = random.integers(4, MOST_POINTS + 1, count)
    u, v = random.uniform(-1.5, 1.5, (2, count, MOST_POINTS))
    east, north, noise = random.uniform([-2, -2, 0], [2, 2, 0.2], (count, 1, 3)).transpose(2, 0, 1)
    heights = np.sin(east * u + north * v) + random.normal(0, noise, u.shape)
    points = np.stack([u, v, heights], axis=1) * (np.arange(MOST_POINTS) < counts[:, None, None])
    return Patches(counts, points.astype(np.float32), random.normal(0, 1, (count, 6)), 3 / np.sqrt(counts))


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=8)
@given(seed=seeds, count=st.integers(1, 2 * simd.WIDTH + 1))
def test_each_lane_is_fitted_as_its_patch_is_in_plain_numpy(kernel, seed, count):
    random = np.random.default_rng(seed)
    patches, creased = random_patches(random, count), random.random(count) < 0.2
    places = random.uniform(-1, 1, (30, 2))
    fits = fit_patches(patches, kernel, creased)
    for number in range(count):
        plain = PlainPatch(patches, number, kernel, creased[number])
        assert fits.stretches[number] == pytest.approx(plain.stretch[np.triu_indices(2)], abs=1e-4)
        assert fits.shares[number] == pytest.approx(list(plain.shares.values()), abs=1e-3)
        expected = plain(places)
        for kind, part in plain.parts.items():
            factors = fits.factors[number, list(plain.shares).index(kind), : patches.counts[number]]
            plain.parts[kind] = part._replace(factors=factors, level=0)
        # A millimetre, on waves of a metre.
        assert plain(places) + fits.levels[number] == pytest.approx(expected, abs=1e-3)


@settings(max_examples=10)
@given(seeds)
def test_a_patch_is_fitted_alike_to_the_bit_whichever_patches_share_its_group(seed):
    random = np.random.default_rng(seed)
    patches, few = random_patches(random, 40), random.permutation(40)[:5]
    among_all = fit_patches(patches, "auto", np.zeros(40, bool))
    among_few = fit_patches(Patches(*(values[few] for values in patches)), "auto", np.zeros(5, bool))
    for one, other in zip(among_all, among_few, strict=True):
        np.testing.assert_array_equal(one[few], other)


@pytest.mark.parametrize("kernel", KERNELS)
@settings(max_examples=4)
@given(seed=seeds, trend=st.integers(0, 2), count=st.integers(1, 300))
def test_the_blended_heights_and_errors_are_those_of_plain_numpy(kernel, seed, trend, count):
    def bank(xy):
        east, north = (xy - ORIGIN).T
        return 900 + 0.2 * north + 2 * np.tanh((east + north / 2 - 30) / 4)

    tree, targets = (
        Quadtree.of(survey(bank, scatter(300, 40, seed=seed), 0.05), 32.0),
        scatter(count, 40, seed=seed + 1),
    )
    targets = targets[np.argsort(tree.codes_of(targets))]
    (leaves,) = tree.leaves(targets, tree.codes_of(targets))
    patches = take_points(tree.xyz, leaves, Faces.whole(leaves), trend)
    expected, variances = blended(patches, leaves.squares, kernel, targets)
    heights, errors = LocalSurface(tree, 30.0, trend, kernel).heights_and_errors(targets)
    assert heights == pytest.approx(expected, abs=1e-3)
    assert errors == pytest.approx(ERROR_SCALE * np.sqrt(variances), rel=0.01, abs=1e-3)


@pytest.mark.slow
def test_an_edit_of_the_instructions_reaches_a_kernel_that_was_cached_before_it(tmp_path):
    source = Path(simd.__file__).read_text("utf-8")
    (tmp_path / "adder.py").write_text(
        "import instructions as simd\n"
        "@simd.outer_kernel\n"
        "def add(values):\n"
        "    simd.store(values, 0, simd.broadcast(5) + 2.0)\n"
        "add(values := simd.zeros(1))\n"
        "print(values.min(), values.max())\n",
        "utf-8",
    )
    for instruction, expected in ("fadd", "7.0 7.0"), ("fsub", "3.0 3.0"):
        (tmp_path / "instructions.py").write_text(source.replace('"fadd"', f'"{instruction}"'), "utf-8")
        done = subprocess.run([sys.executable, "-B", tmp_path / "adder.py"], capture_output=True, text=True, check=True)
        assert done.stdout.strip() == expected
