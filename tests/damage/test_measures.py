import numpy as np
import pytest

from damage.measures import hausdorff_distance, overlap, trace_cracks

X, Y = np.indices((120, 101)) - np.array([0, 50])[:, None, None]


def band(start, angle, length, began=0.0, speed=2.0):
    along = (X - start[0]) * np.cos(angle) + (Y - start[1]) * np.sin(angle)
    across = (Y - start[1]) * np.cos(angle) - (X - start[0]) * np.sin(angle)
    return np.where((along >= 0) & (along <= length) & (abs(across) <= 1.6), began + along / speed, np.inf)


def trace(*bands):
    return trace_cracks(np.min(bands, axis=0), np.array([0.0, -50.0]), 1.0, 3.0)


@pytest.mark.parametrize("degrees", [0, 17, 30, 45])
def test_a_straight_crack_has_its_length_and_speed_at_any_angle(degrees):
    (path,) = trace(band((10, -10), np.radians(degrees), 70))
    assert path.distances[-1] == pytest.approx(70, rel=0.05)
    assert np.median(path.speeds(3.0)) == pytest.approx(2, rel=0.05)


def test_a_fork_is_one_branching_and_a_separate_crack_is_none():
    arms = [band((40, 0), angle, 50, began=20) for angle in (0.5, -0.5)]
    paths = trace(band((0, 0), 0, 40), *arms, band((5, 40), 0, 25, began=3))
    assert [path.is_branch for path in paths] == [False, True, False]
    assert sum(path.distances[-1] for path in paths) == pytest.approx(165, rel=0.05)
    assert paths[1].points[0] == pytest.approx([40, 0], abs=5)


def test_a_crack_that_grows_both_ways_has_not_branched():
    assert [path.is_branch for path in trace(band((60, 0), 0, 40), band((60, 0), np.pi, 30))] == [False, False]


def test_distance_and_overlap_of_known_sets():
    assert hausdorff_distance(np.array([[0, 0]]), np.array([[0, 0], [3, 4]])) == 5
    assert hausdorff_distance(np.zeros((0, 2)), np.array([[0, 0]])) == np.inf
    assert overlap(np.array([True, True, False]), np.array([False, True, True])) == pytest.approx(1 / 3)
