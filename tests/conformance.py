"""What the IOOS Compliance Checker holds against a NetCDF file. It uses the table of standard names that it ships."""

# It recommends that time stand after the other dimensions. Programs that read the export rely on its place.
TIME_FIRST = "§2.4 Dimensions"


def cf_complaints(path):
    """Of every weight, and its own failures too."""
    from compliance_checker.cf.cf import CF1_10Check
    from compliance_checker.suite import CheckSuite

    suite = CheckSuite()
    suite.checkers = {"cf:1.10": CF1_10Check}
    with suite.load_dataset(str(path)) as dataset:
        results, failures = suite.run_all(dataset, ["cf:1.10"])["cf:1.10"]
    failed = [result for result in results if result.value[0] < result.value[1] and result.name != TIME_FIRST]
    return [f"{result.name}: {result.msgs}" for result in failed] + [f"{c}: {e[0]!r}" for c, e in failures.items()]
