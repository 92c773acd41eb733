import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies.errors import InputError
from topologies.reading.units import bandwidth, duration, format_duration, probability


@pytest.mark.parametrize(
    ("read", "value", "expected"),
    [
        (duration, "250us", 250e-6),
        (duration, "250µs", 250e-6),
        (duration, "250\xa0μs", 250e-6),
        (duration, " 10 ms ", 0.01),
        (duration, "0,5s", 0.5),
        (duration, "1e-3S", 0.001),
        (duration, "10min", 600),
        (duration, "1h", 3600),
        (probability, 0.1, 0.1),
        (probability, 1, 1),
        (probability, "0.25", 0.25),
        (probability, "10 %", 0.1),
        (probability, "0.7%", 0.007),
        (bandwidth, "1Mbit/s", 1e6),
        (bandwidth, "64 kbps", 64e3),
        (bandwidth, "2MB/s", 16e6),
        (bandwidth, "2Mb/s", 2e6),
        (bandwidth, "1KiB/s", 8192),
        (bandwidth, "300 bit/s", 300),
    ],
)
def test_reads(read, value, expected):
    assert read(value) == expected


@pytest.mark.parametrize(
    ("read", "value", "cause"),
    [
        (duration, 10, "no unit"),
        (duration, "0.5", "no unit"),
        (duration, "-1ms", "out of range"),
        (duration, "1e999s", "out of range"),
        (duration, "inf s", "not a duration"),
        (duration, ["1s"], "not a duration"),
        (duration, "3 weeks", "unknown unit"),
        (duration, "1,500ms", "thousands or decimals"),
        (probability, 10, "percentage"),
        (probability, "101%", "from 0 to 1"),
        (probability, True, "not a probability"),
        (probability, float("nan"), "not a probability"),
        (bandwidth, 1000, "no unit"),
        (bandwidth, "1MB", "unknown unit"),
        (bandwidth, "-1kbps", "or 0 for an outage"),
        (bandwidth, "0.5bps", "at least 1 bit/s"),
    ],
)
def test_refuses(read, value, cause):
    with pytest.raises(InputError, match=cause):
        read(value)


@settings(derandomize=True)
@given(st.floats(min_value=0, allow_infinity=False))
def test_a_formatted_duration_reads_back_exactly(seconds):
    assert duration(format_duration(seconds)) == seconds


def test_a_duration_is_formatted_in_a_fitting_unit():
    assert [format_duration(s) for s in (0, 0.00025, 0.01, 600)] == ["0s", "250us", "10ms", "600s"]
