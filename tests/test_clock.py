import pytest

from edge_agent.clock import DAY, YEAR, Clock

NOW = 1.8e9


def test_steady_time_counts_an_outage_even_if_the_clock_learns_of_it_late():
    for boots_at in NOW + 3 * DAY, NOW, 0.0:  # a battery; the last saved time; 1970
        clock = Clock()
        clock.start("first", NOW, 500)
        clock = Clock(**vars(clock))
        clock.start("second", boots_at, 20)
        clock.moment(boots_at + 5, 25)
        assert clock.moment(NOW + 3 * DAY + 60, 80).steady == pytest.approx(
            NOW + 3 * DAY + 60, abs=1
        )


def test_steady_time_ignores_a_clock_that_is_set_with_no_reboot():
    clock = Clock()
    clock.start("first", NOW, 500)
    assert clock.moment(NOW + 30 * DAY, 510).steady == NOW + 10
    clock.start("first", NOW - YEAR, 600)
    assert clock.moment(NOW, 601).steady == NOW + 101
