"""Name the formats that we do not read, and say what to do with each, which no library of signatures does."""

HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
NETCDF_MAGIC = (HDF5_MAGIC, b"CDF\x01", b"CDF\x02", b"CDF\x05")
ZIP_MAGIC = b"PK\x03\x04"

_AS_TEXT = "write what it holds as a text table (docs/formats.md)"
_AS_SERIES = f"{_AS_TEXT}, or describe it as [[series]] in the profile"
_SPREADSHEET = "a spreadsheet; save its sheet as CSV"
_REPACK = "unpack it, or pack it as zip, tar, gzip, bzip2 or xz"
_BY_START = {
    HDF5_MAGIC: f"an HDF5 or NetCDF-4 file of a kind that we do not read; {_AS_SERIES}",
    b"\x0e\x03\x13\x01": f"an HDF4 file; {_AS_TEXT}",
    **dict.fromkeys(NETCDF_MAGIC[1:], f"a classic NetCDF file; {_AS_SERIES}"),
    b"SIMPLE  =": f"a FITS file; {_AS_TEXT}",
    b"MATLAB 5.0 MAT": f"a MATLAB file; {_AS_TEXT}",
    b"\x93NUMPY": f"a NumPy file; {_AS_TEXT}",
    b"PAR1\x15": f"a Parquet file; {_AS_TEXT}",
    b"%PDF-": f"a PDF document; {_AS_TEXT}",
    b"\xd0\xcf\x11\xe0": f"an old Office file, such as {_SPREADSHEET}",
    b"7z\xbc\xaf": f"a 7z archive; {_REPACK}",
    b"Rar!\x1a": f"a RAR archive; {_REPACK}",
    b"\x28\xb5\x2f\xfd": f"packed with zstd; {_REPACK}",
    b"\x1f\x9d": f"packed with compress; {_REPACK}",
    **dict.fromkeys([b"\x89PNG", b"\xff\xd8\xff"], "a picture; supply the data that it shows"),
    b'PRODUCT="SCI_KD1_AX': "ESA's SCI_KD1_AX key data, which we do not read; write the tables that you need as text",
}


def is_clutter(name: str) -> bool:
    """A hidden file or folder, or one that Windows or macOS leaves beside a user's own."""
    return name.startswith(".") or name.lower() in ("__macosx", "thumbs.db", "ehthumbs.db", "desktop.ini")


def is_spreadsheet(data: bytes) -> bool:
    """These are zip archives. Their list of members stands at the end."""
    return data.startswith(ZIP_MAGIC) and (
        b"xl/workbook." in data[-65536:] or b"opendocument.spreadsheet" in data[:200]
    )


def is_archive(data: bytes) -> bool:
    return data[257:262] == b"ustar" or (data.startswith(ZIP_MAGIC) and not is_spreadsheet(data))


def foreign_format(data: bytes) -> str | None:
    """What a file is that was to be text, to follow "is"."""
    if is_spreadsheet(data):
        return _SPREADSHEET
    if is_archive(data):
        return "an archive of files; unpack it, and name the one that is meant"
    if data.startswith(HDF5_MAGIC) and (b"SCI_____1P" in data or b"STATES_QUALITY" in data):
        return "a NetCDF level 1b product of version 10, which we do not read; use the Envisat product of version 8"
    return next((what for start, what in _BY_START.items() if data.startswith(start)), None)
