"""Ways in which people and programs save a clean comma-separated table."""

import gzip
import re


def by_line(comment=lambda line: line, names=lambda line: line, row=lambda line: line):
    def form(text):
        lines = text.splitlines()
        head = next(number for number, line in enumerate(lines) if not line.startswith("#"))
        return "\n".join([*map(comment, lines[:head]), names(lines[head]), *map(row, lines[head + 1 :]), ""]).encode()

    return form


def delimited(join):
    return by_line(names=lambda line: join(line.split(",")), row=lambda line: join(line.split(",")))


def continental(line):
    return line if "time" in line else line.replace(",", ";").replace(".", ",")


def with_units(line):
    return re.sub(r"wavelength(_nm)?", "Wavelength [nm]", line).replace("signal", "Signal (BU/s)")


def fortran(line):
    return ",".join(cell if cell.isdigit() else f"{float(cell):.16E}".replace("E", "D") for cell in line.split(","))


def channel_2_in_detector_order(text):
    lines = text.splitlines()
    if "signal" in text:
        lines[-7168:-6144] = lines[-7168:-6144][::-1]
    return "\n".join([*lines, ""]).encode()


def envisat_date(line):
    months = ["JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG"]
    return re.sub(r"(\d{4})-0(\d)-(\d\d)T(.*)Z", lambda m: f"{m[3]}-{months[int(m[2]) - 1]}-{m[1]} {m[4]}.000000", line)


FORMS = {
    "gzip": lambda text: gzip.compress(text.encode(), 1),
    "UTF-8 with a mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "code page 1252": lambda text: ("# Messung für 20 °C\n" + re.sub("(_angle: .*)", r"\1°", text)).encode("cp1252"),
    "code page 850": lambda text: ("# Größe\n" + text).encode("cp850"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "semicolons and decimal commas": by_line(continental, continental, continental),
    "tabs": delimited("\t".join),
    "aligned blanks": delimited(lambda cells: "".join(cell.rjust(18) for cell in cells)),
    "quoted": delimited(lambda cells: ",".join(f'"{cell}"' for cell in cells)),
    "other column order": delimited(lambda cells: ",".join(cells[::-1])),
    "spreadsheet padding": by_line(lambda line: f'"{line}",,', lambda line: line + ",", lambda line: line + ","),
    "upper case": lambda text: text.upper().encode(),
    "units": by_line(names=with_units),
    "names behind a hash": by_line(names=lambda line: "# " + line),
    "title and blank lines": lambda text: (
        "Export of the calibration team\n\n" + text.replace("\n", "\n\n", 12) + "\n\n"
    ).encode(),
    "Fortran exponents": by_line(row=fortran),
    "Envisat date": by_line(envisat_date),
    "time zone": by_line(lambda line: re.sub(r"T(\d\d)(.*)Z", lambda m: f"T{int(m[1]) + 2}{m[2]}+02:00", line)),
    "channel 2 in detector order": channel_2_in_detector_order,
}
