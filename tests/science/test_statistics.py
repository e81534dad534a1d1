import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from mfactor.science.statistics import medians


@given(arrays(float, array_shapes(max_dims=2), elements=st.floats(-1e6, 1e6) | st.just(np.nan)))
def test_medians_are_numpys(values):
    np.testing.assert_array_equal(medians(values), np.median(values, axis=0))
