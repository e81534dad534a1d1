"""Files of one layout are written into copies of one blank file."""

import netCDF4
import numpy as np

from mfactor.formats.hdf5 import Variable, netcdf_bytes
from mfactor.formats.netcdf import ENCODING, as_characters


def test_each_file_has_its_own_texts_and_values_and_can_be_edited(tmp_path):
    for number, text in enumerate(["Müller", "Möller", "x", ""]):
        values = np.arange(6.0).reshape(3, 2).T + number
        variables = {
            "name": Variable(["name", "strlen"], as_characters([f"a{number}", "bc"]), dict(ENCODING)),
            "value": Variable(["name", "pixel"], values, {"units": "µm"}),
        }
        (path := tmp_path / f"{number}.nc").write_bytes(netcdf_bytes({"text": text, "flag": 1, "days": 1.5}, variables))
        with netCDF4.Dataset(path, "a") as file:
            assert (file.text, file.flag.dtype, file.days, file["value"].units) == (text, np.int32, 1.5, "µm")
            assert file["name"][:].tolist() == [f"a{number}", "bc"] and np.array_equal(file["value"][:], values)
            file.history = "edited"
