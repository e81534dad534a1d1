"""What `inspect` and `compare` print."""

from mfactor.pipeline.on_files.inspection import Facts
from mfactor_cli.output import print_facts, print_table, say


def print_inspection(facts: Facts) -> None:
    """Plain values as lines, lists of rows as tables, and each measurement in turn."""
    tables = {
        name: rows for name, rows in facts.items() if isinstance(rows, list) and rows and isinstance(rows[0], dict)
    }
    print_facts({_label(name): _shown(value) for name, value in facts.items() if name not in tables})
    for name, rows in tables.items():
        say()
        if name == "measurements":
            for measurement in rows:
                print_inspection(measurement)
                say()
        else:
            print_table([_label(key) for key in rows[0]], ([_shown(cell) for cell in row.values()] for row in rows))


def _label(key: str) -> str:
    """Fields of the products, such as M_CAL, keep their spelling."""
    return key if key.isupper() else key.replace("_", " ")


def _shown(value: object) -> object:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.7g}"
    if isinstance(value, list):
        return ", ".join(str(_shown(item)) for item in value)
    if isinstance(value, dict):
        return ", ".join(f"{name} {_shown(item)}" for name, item in value.items())
    return value
