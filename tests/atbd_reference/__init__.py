"""docs/atbd.md as a plain, slow program, written from that document and the manual. It imports nothing of mfactor.

    instrument   the profile, the tables and the measurements    section 1
    mirrors      the forward model                               section 3
    spectra      cleaning, m-factors and bins                    sections 8 and 2
    priors       the state, the additive effects and the scales  section 4
    estimation   cost, posterior and hypotheses                  section 5
    scan         the correction across the scan                  section 6
    day, record  the two fits                                    sections 2 to 6
    timeline     residuals, correction and stated uncertainty    sections 11 and 13
    prediction   the days to come                                section 12
    verdict      the content check and the grades                section 14
    case         an invented instrument, on which tests/science/test_atbd_reference.py compares it with the product

Covariances are written out, Jacobians are differences, and steps are not damped. Rules that the case does not call on
are left out; docs/validation.md lists them.
"""
