"""From files to a delivery, against a forward model that is not ours. It needs no outside data."""

import numpy as np
import pytest
import xarray as xr

import independent
from mfactor.formats.source import read_source
from mfactor_deliver.actions import redeliver
from support import OPERATOR, ROOT, archive, open_workspace


@pytest.mark.parametrize("strength", [0.5, 2.0])
def test_the_correction_across_the_scan(strength, tmp_path):
    tables = independent.write_case(tmp_path, strength)
    (tmp_path / "mfactor.toml").write_text(f'profile = "{ROOT}/examples/one-mirror/profile.toml"\n{tables}')
    workspace = open_workspace(tmp_path)
    archive(
        workspace,
        [m for path in tmp_path.glob("measurements/*") for m in workspace.read(read_source(path)).measurements],
    )
    report = redeliver(workspace, independent.LAST_DAY, OPERATOR)
    with xr.open_dataset(tmp_path / "published" / report.own_day.path("nc")) as file:
        ours = {angle: file.correction.interp(incidence=angle).values for angle in (20, 45, 70)}
    for angle, correction in ours.items():
        truth = independent.true_correction(angle, strength)
        assert np.sqrt(np.mean((correction / truth - 1) ** 2)) < 0.003  # the aim for this instrument
    # One m-factor for all angles would be far off, so the limit above means something.
    assert np.sqrt(np.mean((ours[45] / independent.true_correction(70, strength) - 1) ** 2)) > 0.02
