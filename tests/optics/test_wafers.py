"""The optics on measured wafers: a film that is fitted at one angle must predict the others."""

import numpy as np
import pytest

from measures import rms
from requirements import reference_data
from wafers import aluminium, oxide_on_silicon


@pytest.fixture(scope="module")
def wafers():
    return {make.__name__: make(reference_data("laboratory")) for make in (aluminium, oxide_on_silicon)}


def sizes(wafer):
    return {name: np.array([rms(quantity) for quantity in errors]) for name, errors in wafer.errors().items()}


@pytest.mark.parametrize(("name", "film_nm", "spread_nm"), [("aluminium", 4.1, 0.2), ("oxide_on_silicon", 311, 0.5)])
def test_every_angle_gives_the_same_film(wafers, name, film_nm, spread_nm):
    fitted_nm = [wafers[name].fitted_nm(angle) for angle in range(6)]
    assert fitted_nm[0] == pytest.approx(film_nm, rel=0.02)
    assert np.ptp(fitted_nm) < spread_nm


@pytest.mark.parametrize(("name", "bounds"), [("aluminium", (0.5, 0.5)), ("oxide_on_silicon", (0.015, 0.008))])
def test_one_thickness_predicts_the_other_angles(wafers, name, bounds):
    errors = sizes(wafers[name])
    assert (errors["optics"] < bounds).all()
    assert (errors["optics"] < errors["no change"] / 3).all()
    assert (errors["optics"] < errors["extrapolated"]).all()


@pytest.mark.parametrize("name", ["aluminium", "oxide_on_silicon"])
def test_with_its_residual_one_angle_does_better_than_a_line_between_the_outermost_two(wafers, name):
    errors = sizes(wafers[name])
    assert (errors["optics and residual"] < np.minimum(errors["optics"], errors["interpolated"])).all()
