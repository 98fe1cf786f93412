import math

import numpy as np
import pytest

from pdm.model.drives import Samples, Sinusoid, common_period, drive_at, starting_value


def test_a_sinusoid_takes_hertz_and_milliseconds_and_is_rectified_by_default():
    assert Sinusoid(0.2, 1, 5)([0, 50, 150, 250]) == pytest.approx([0.2, 1.2, 0, 1.2])
    assert Sinusoid(0.2, 1, 5, rectify=False)(150) == pytest.approx(-0.8)


def test_samples_are_joined_and_their_end_values_hold_outside():
    assert Samples([10, 20], [1, 3])([0, 15, 30]) == pytest.approx([1, 2, 3])


def test_a_held_sample_takes_effect_at_its_own_time():
    assert Samples([10, 20], [1, 3], "hold")([0, 19.999, 20, 30]) == pytest.approx([1, 1, 3, 3])


def test_periodic_samples_run_on_to_the_first_of_the_next_cycle():
    assert Samples([2, 4], [0, 6], period=8)([7, 10, 12, -1]) == pytest.approx([3, 0, 6, 3])


def test_a_number_drives_alike_at_all_times():
    assert drive_at(0.5, np.zeros((2, 3))).tolist() == [[0.5] * 3] * 2


@pytest.mark.parametrize(
    ("time", "value", "complaint"),
    [
        ([0, 2, 2], [0, 1, 2], "rise strictly; sample 2"),
        ([0, 1], [0, math.nan], "value must be finite; sample 1"),
        ([0, 1, 2], [0, 1], "3 and 2 samples"),
        ([], [], "one or more"),
    ],
)
def test_a_bad_sample_is_named(time, value, complaint):
    with pytest.raises(ValueError, match=complaint):
        Samples(time, value)


@pytest.mark.parametrize(
    ("drives", "period"),
    [
        ([0.5, Samples([0, 1], [2, 2])], None),
        ([Sinusoid(1, 1, 5), 1.0], 200),
        ([Sinusoid(1, 1, 20), Sinusoid(1, 1, 30)], 100),
        ([Sinusoid(1, 1, 120), Samples([0, 1], [0, 1], period=10)], 50),
        ([Sinusoid(1, 1, 5), Sinusoid(1, 1, 5 * math.pi)], math.inf),
        ([Samples([0, 1], [0, 1])], math.inf),
    ],
)
def test_drives_repeat_after_their_least_common_period(drives, period):
    assert common_period(drives) == pytest.approx(period)


def test_a_sinusoid_in_millivolts_is_not_rectified_to_nothing_in_silence():
    with pytest.warns(UserWarning, match="offset -60.*set rectify to false"):
        Sinusoid(-60, 5, 10)


@pytest.mark.parametrize("wave", [(0, 20, 40), (-55, 56, 10)])
@pytest.mark.filterwarnings("error")
def test_a_sinusoid_around_0_or_less_is_rectified_with_a_warning_unless_that_was_chosen(wave):
    with pytest.warns(UserWarning, match="half of the time or more"):
        by_default = Sinusoid(*wave)
    assert by_default == Sinusoid(*wave, rectify=True)


@pytest.mark.parametrize("between", ["hold", "linear"])
def test_a_value_before_the_first_sample_makes_a_step_there(between):
    step = Samples([0], [0.9], between, before=0.3)
    assert step([-1, 0, 1]).tolist() == [0.3, 0.9, 0.9]
    assert (starting_value(step), common_period([step])) == (0.3, math.inf)
