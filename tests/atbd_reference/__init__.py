"""Parts of docs/atbd.md as a plain, slow program. It imports nothing of mfactor.

    instrument   the profile, the tables and the measurements    section 1
    mirrors      the forward model                               section 3
    spectra      cleaning, m-factors and bins                    sections 11 and 2
    priors       the state, the additive effects and the scales  section 4
    estimation   cost, posterior and hypotheses                  section 5
    record       the fit of the record                           sections 2 to 6
    scan         the correction across the scan                  section 9
    verdict      the content check and the grades                section 13
    case         an invented instrument, on which tests/science/test_atbd_reference.py compares it with the product

Covariances are written out, Jacobians are differences, and steps are not damped. It has no running estimate, screening
or Earth views, and no rule that the case does not call on; docs/validation.md lists them.
"""
