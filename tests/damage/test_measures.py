import numpy as np
import pytest

from damage.measures import hausdorff_distance, overlap, trace_cracks

X, Y = np.indices((120, 101)) - np.array([0, 50])[:, None, None]


def band(start, angle, length, began=0.0, speed=2.0, width=3.2):
    along = (X - start[0]) * np.cos(angle) + (Y - start[1]) * np.sin(angle)
    across = (Y - start[1]) * np.cos(angle) - (X - start[0]) * np.sin(angle)
    return np.where((along >= 0) & (along <= length) & (abs(across) <= width / 2), began + along / speed, np.inf)


def trace(*bands, horizon=3.0, instant=0.0):
    times = np.min(bands, axis=0)
    return trace_cracks(
        np.argwhere(np.isfinite(times)), times[np.isfinite(times)], np.array([0.0, -50.0]), 1.0, horizon, instant
    )


def lengths(paths):
    return np.bincount([path.crack for path in paths], [path.distances[-1] for path in paths])


def towards(start, angle, length):
    return np.array(start) + length * np.array([np.cos(angle), np.sin(angle)])


ANGLES = pytest.mark.parametrize("angle", np.radians([0, 8, 17, 30, 45, 63]))
BANDS = pytest.mark.parametrize(("horizon", "width"), [(3, 1.1), (3, 2), (3, 6), (4, 4), (5, 1.5), (5, 5), (5, 10)])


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


@ANGLES
@BANDS
def test_length_tip_and_speed_do_not_depend_on_the_band(angle, horizon, width):
    start = (20.2, -30.3)
    (path,) = trace(band(start, angle, 70, width=width), horizon=horizon)
    assert path.distances[-1] == pytest.approx(70, rel=0.03)
    assert path.points[[0, -1]] == pytest.approx(np.array([start, towards(start, angle, 70)]), abs=1.5)
    assert path.speeds(horizon) == pytest.approx(2, rel=0.07)


@ANGLES
@BANDS
@pytest.mark.parametrize("share", [0.5, 0.35])
def test_cracks_that_meet_keep_their_own_lengths_and_have_no_speed_there(angle, horizon, width, share):
    start = (20.2, -40.3)
    one = band(start, angle, 90, speed=2 * (1 - share), width=width)
    other = band(towards(start, angle, 90), angle + np.pi, 90, began=1e-3, speed=2 * share, width=width)
    paths = trace(one, other, horizon=horizon)
    assert [(path.meets, path.is_branch) for path in paths] == [(True, False)] * 2
    for path, part in zip(sorted(paths, key=lambda path: path.points[0, 0]), (1 - share, share), strict=True):
        assert path.distances[-1] == pytest.approx(90 * part, abs=2)
        speeds = path.speeds(horizon)
        assert np.isnan(speeds[-1])
        assert np.nanmax(speeds) == pytest.approx(2 * part, rel=0.07)


@ANGLES
@BANDS
@pytest.mark.parametrize("scatter", [0, 2])
def test_a_line_that_fails_at_once_has_a_length_and_no_speed(angle, horizon, width, scatter):
    steps = 50 + np.random.default_rng(0).integers(scatter + 1, size=X.shape)
    paths = trace(band((20.2, -30.3), angle, 70, speed=np.inf, width=width) + steps, horizon=horizon, instant=1)
    assert lengths(paths) == pytest.approx([70], rel=0.03)
    assert all(np.isnan(path.speeds(horizon)).all() and not path.is_branch for path in paths)


def test_a_tip_has_a_speed_again_after_a_stretch_that_failed_at_once():
    (path,) = trace(band((10, 0), 0, 30, speed=np.inf), band((40, 0), 0, 40))
    speeds, x = path.speeds(3.0), path.points[:, 0]
    assert np.isnan(speeds[x < 50]).all()
    assert speeds[x > 55] == pytest.approx(2, rel=0.05)


@BANDS
@pytest.mark.parametrize("spread", [0.35, 0.5, 0.9])
def test_a_fork_has_the_length_and_speed_of_its_arms(horizon, width, spread):
    arms = [band((45, 0.3), 0.1 + side * spread, 50, began=20, width=width) for side in (1, -1)]
    paths = trace(band((45, 0.3), 0.1 + np.pi, 40, began=20, speed=-2, width=width), *arms, horizon=horizon)
    assert [path.is_branch for path in paths] == [False, True]
    assert lengths(paths) == pytest.approx([140], rel=0.05)
    assert np.nanmax(paths[0].speeds(horizon)) == pytest.approx(2, rel=0.15)


def test_a_crack_that_runs_into_the_side_of_another_is_no_branch_of_it():
    paths = trace(band((10, 0), 0, 90), band((60, 40), -np.pi / 2, 40, began=30))
    assert lengths(paths) == pytest.approx([90, 39], abs=2)
    assert [(path.meets, path.is_branch) for path in paths] == [(False, False), (True, False)]


def test_cracks_that_merge_and_run_on_count_their_common_part_once():
    starts = [band(towards((50, 0), np.pi + side, 40), side, 40) for side in (0.6, -0.6)]
    paths = trace(*starts, band((50, 0), 0, 50, began=20))
    assert sorted(lengths(paths)) == pytest.approx([40, 90], abs=3)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("mirror", [np.flipud, np.fliplr, np.transpose])
def test_mirror_images_of_a_ragged_crack_measure_alike(seed, mirror):
    generator = np.random.default_rng(seed)
    arms = [band((45, 0), angle, 45, began=20, width=5) for angle in (0.6, -0.4)]
    times = np.min([band((5, 0), 0, 40, width=5), *arms, band((110, -45), 2.7, 40, began=9)], axis=0)
    times = np.where(generator.random(X.shape) < 0.2, np.inf, np.ceil(times + generator.random(X.shape)))
    original, image = trace(times), trace(mirror(times))
    assert [path.distances[-1] for path in image] == pytest.approx([path.distances[-1] for path in original])
    for one, other in zip(original, image, strict=True):
        assert other.speeds(3.0) == pytest.approx(one.speeds(3.0), nan_ok=True)


def test_a_speck_is_no_crack_even_if_it_failed_first():
    assert lengths(trace(band((10, 30), 0, 2), band((10, 0), 0, 40, began=5))) == pytest.approx([41])


def test_any_scatter_of_failures_gives_finite_arms_in_order_of_time():
    generator = np.random.default_rng(0)
    for density in (0.001, 0.03, 0.08, 0.15, 0.5, 1):
        times = np.where(generator.random(X.shape) < density, generator.integers(1, 99, X.shape), np.inf)
        paths = trace(times)
        assert paths
        for path in paths:
            assert np.isfinite(path.points).all() and (np.diff(path.times) >= 0).all()
            assert not np.isinf(path.speeds(3.0)).any()


def test_distance_and_overlap_of_known_sets():
    assert hausdorff_distance(np.array([[0, 0]]), np.array([[0, 0], [3, 4]])) == 5
    assert hausdorff_distance(np.zeros((0, 2)), np.array([[0, 0]])) == np.inf
    assert overlap(np.array([True, True, False]), np.array([False, True, True])) == pytest.approx(1 / 3)
