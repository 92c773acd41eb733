from hypothesis import given
from hypothesis import strategies as st

from protocols.seeds import stream_of

MODULE = "testbed.network.seeding"


@given(st.integers(0, 2**70), st.text(), st.text())
def test_a_links_stream_is_the_one_that_numpy_seeds(form, seed, source, target):
    assert (
        form.link_stream(seed, source, target).bit_generator.state
        == stream_of(seed, source, target).bit_generator.state
    )
