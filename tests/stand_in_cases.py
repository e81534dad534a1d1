"""Stand-ins for the cases of the reference data, for a clone that lacks them.

Each is laid out as its original, so the same tests read either. The three of SCIAMACHY come from our own simulator:
they guard the fit and the gate, and are no independent evidence.
"""

import gzip
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np

import independent
from measures import END_DEG, MIDDLE_DEG
from mfactor.formats.spectrum import spectrum_text
from mfactor.formats.table import table_text
from mfactor.science.instrument.geometry import Angles
from mfactor.simulation.case import rough_truth, write_key_data
from mfactor.simulation.spectrometer import Simulator
from mfactor.simulation.sun import QuietSun
from mfactor.simulation.truth import Truth
from requirements import reference_data

# Its Sun is more active on the reference day than in March 2012, as the real one was.
SEED = 7
FOUR_WEEKS = [date(2012, 2, 21) + timedelta(days=number) for number in range(28)]
# By state. The gaps of the last week are those of the delivery of 19 March 2012 (Bramstedt 2012).
MEASURED = {
    49: FOUR_WEEKS,
    62: FOUR_WEEKS,
    53: [FOUR_WEEKS[number] for number in (0, 3, 6, 9, 12, 15, 17, 20, 21, 22, 24, 25, 26, 27)],
    61: FOUR_WEEKS[3::7],
}


def write_march_2012(folder):
    """All is as Bramstedt (2014) assumes. The Sun's lines are half as deep, or smoothing alone would err by 0.27 %."""
    truth = Truth(write_key_data(folder, SEED), bench_loss=0)
    sun = QuietSun(truth.instrument.profile).fixed
    _write(folder, truth, [], truth_days=(15, 19, 26), solar_factor=np.sqrt(sun.mean() / sun))


def write_rough(folder):
    truth = _rough_truth(folder)
    _leave_out(folder, "solar_activity")
    _write(folder, truth, _every(90, truth), truth_days=(16, 26))


def write_harsh(folder):
    truth = _rough_truth(folder).flawed(SEED)
    _leave_out(folder, "solar_activity", "contaminant")
    _write(folder, truth, _every(75, truth), truth_days=(16,))


def write_one_mirror(folder):
    independent.write_case(folder, strength=1.0, days_before_last=(*range(7), 10, 14, 21, 28))
    (folder / "truth").mkdir()
    for day in (date(2024, 6, 9), date(2024, 6, 20)):
        columns = {f"earth_{deg}deg": independent.true_correction(deg, 1.0, day) for deg in (20, 45, 70)}
        _pack(folder / f"truth/correction_{day}.csv.gz", table_text(columns))


def write_drift_table(path, version):
    """In the layout of AATSR's. The loss grows evenly, most at short wavelengths, and is larger in each version."""
    head = f"Invented drift\nVersion : 00-{version}\nFile Generated : never\nBoxcar Width Used : 120 Days\n{'*' * 80}\n"
    rows = [" # Date 0.56um 0.66um 0.87um 1.6um"]
    for number in range(3075):
        drift = 1 + number * version * 2e-6 * (560 / np.array([560, 660, 870, 1600])) ** 2
        day = f"{date(2002, 3, 1) + timedelta(days=number):%d-%b-%Y}".upper()
        rows.append(f"{number} {day} 00:00:00 " + " ".join(f"{value:.5f}" for value in drift))
    path.write_text(head + "\n".join(rows) + "\n")


WRITERS = {
    "case-2012-03": write_march_2012,
    "case-rough": write_rough,
    "case-harsh": write_harsh,
    "case-one-mirror": write_one_mirror,
    **{f"flight/AATSR_VIS_DRIFT_V00-{n}.DAT": partial(write_drift_table, version=n) for n in (13, 17)},
}


def solar_index(case):
    """A stand-in has a Sun of its own."""
    return next(case.glob("solar_activity.csv"), None) or reference_data("sun/GOME_MgII_composite_21Jan15.dat")


def _every(days, truth):
    """Through the mission, up to the last four weeks."""
    first = truth.instrument.profile.reference_day
    return [first + timedelta(days=number) for number in range(days, (FOUR_WEEKS[0] - first).days, days)]


def _leave_out(folder, *tables):
    lines = (folder / "mfactor.toml").read_text().splitlines(keepends=True)
    (folder / "mfactor.toml").write_text("".join(line for line in lines if not line.startswith(tables)))


def _rough_truth(folder):
    """The simulator's own films would end at the limits of the m-factors and of the content check."""
    return replace(rough_truth(folder, SEED), growth=(0.7,) * 4)


def _write(folder, truth, complete_days, truth_days, solar_factor=1.0):
    """Like the originals, the files have no mark of being simulated."""
    simulator, profile = Simulator(truth, SEED), truth.instrument.profile
    for table in folder.glob("*.csv"):
        table.write_text(table.read_text().partition("\n")[2])
    (folder / "measurements").mkdir()
    for state in profile.states:
        for day in (profile.reference_day, *(complete_days + MEASURED[state.id] if state.id in MEASURED else ())):
            found = simulator.measure(state, day)
            found = replace(found, signal=found.signal * (solar_factor if state.is_solar else 1), simulated=False)
            _pack(folder / f"measurements/{found.source}.csv.gz", spectrum_text(found))

    (folder / "truth").mkdir()
    days = complete_days + FOUR_WEEKS
    thickness_nm = dict(zip(profile.surfaces, np.array([truth.thickness_nm(day) for day in days]).T, strict=True))
    (folder / "truth/thickness_nm.csv").write_text(table_text({"date": days, **thickness_nm}))
    for day in (date(2012, 3, number) for number in truth_days):
        _pack(folder / f"truth/mfactors_{day}.csv.gz", table_text(_true_mfactors(simulator, day)))


def _true_mfactors(simulator, day):
    instrument = simulator.truth.instrument

    def nadir(esm_deg):
        return simulator.correction("nadir", day, Angles.of({"esm_angle": esm_deg})) / instrument.keydata.etalon

    return {
        **{product: simulator.end_to_end(path, day) for path, product in instrument.profile.delivered.items()},
        **{f"nadir_{esm_deg}deg": nadir(esm_deg) for esm_deg in (29, 45, 61)},
        "scan_ratio_61deg": nadir(END_DEG) / nadir(MIDDLE_DEG),
    }


def _pack(path, text):
    path.write_bytes(gzip.compress(text.encode(), 1))
