"""Section 3: the forward model."""

import numpy as np

OXIDE_NM = 4.1
# The names of f_0, f_1 and f_2 in eq. 5.
FOOTPRINT = "footprint", "bend", "second bend"


def amplitudes(wavelength, phi_deg, metal, layers):
    """Eq. 3: r_s and r_p of a metal under layers (index, thickness), which are listed from the metal outwards."""
    media = [metal, *(index for index, _ in layers), 1 + 0j]
    q = [np.sqrt(n**2 - np.sin(np.radians(phi_deg)) ** 2) for n in media]
    for admittance in (q, [q_i / n**2 for q_i, n in zip(q, media, strict=True)]):
        r = (admittance[1] - admittance[0]) / (admittance[1] + admittance[0])
        for i, (_, thickness) in enumerate(layers, 1):
            r01 = (admittance[i + 1] - admittance[i]) / (admittance[i + 1] + admittance[i])
            e = np.exp(-4j * np.pi * thickness * q[i] / wavelength)
            r = (r01 + r * e) / (1 + r01 * r * e)
        yield r


def reflect(stokes, r_s, r_p, gamma_deg):
    """Eq. 4: R M R times a Stokes vector."""
    c, s = np.cos(np.radians(2 * gamma_deg)), np.sin(np.radians(2 * gamma_deg))
    plus, minus, x = (abs(r_s) ** 2 + abs(r_p) ** 2) / 2, (abs(r_s) ** 2 - abs(r_p) ** 2) / 2, r_p * r_s.conj()

    def turn(i, q, u, v):
        return i, c * q + s * u, -s * q + c * u, v

    i, q, u, v = turn(*stokes)
    return turn(plus * i + minus * q, minus * i + plus * q, x.real * u + x.imag * v, -x.imag * u + x.real * v)


def log_throughput(instrument, path, angles, thickness, wavelength, u=None):
    """(1 + epsilon) ln T of eq. 4 to 6 and 9. `u` has the corrections of eq. 8, by what each term corrects."""

    def correction(quantity, surface=None):
        return (u or {}).get(quantity, 0) + (u or {}).get((quantity, surface), 0)

    (n0, k0), (n_metal, k_metal), (n_oxide, k_oxide) = (
        instrument.table(name, wavelength) for name in ("contaminant", "aluminium", "oxide")
    )
    stokes = 1, 0, 0, 0
    for mirror in instrument.paths[path]["reflections"]:
        surface, phi = mirror["surface"], angles.get(mirror["incidence"], mirror["incidence"])
        n = 1 + (n0 - 1) * np.exp(correction("n", surface))
        k = k0 + np.hypot(k0, 0.01 * (300 / wavelength) ** 2) * (np.exp(correction("k", surface)) - 1)
        d = thickness[instrument.surfaces.index(surface)] + correction("delta", surface)
        f = sum(correction(name, surface) * ((phi - 30) / 30) ** power for power, name in enumerate(FOOTPRINT))
        film = n - 1j * k, d * (1 + f * (phi - 30))
        overcoat = n_oxide - 1j * k_oxide, OXIDE_NM + correction("oxide", surface)
        r_s, r_p = amplitudes(wavelength, phi, n_metal - 1j * k_metal, [overcoat, film])
        stokes = reflect(stokes, r_s, r_p, mirror.get("turn_deg", 0))
    mu2, mu3, mu4 = instrument.table("polarisation", wavelength)
    mu = 1, mu2 + correction("mu2"), mu3 + correction("mu3"), mu4
    return (1 + correction("linearity")) * np.log(sum(m * s for m, s in zip(mu, stokes, strict=True)))
