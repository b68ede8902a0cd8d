from pathlib import Path

import imageio.v2 as imageio

from tests.helpers import json_of


def test_the_demo_shows_the_surrogate_beside_the_reference(cli):
    result = json_of(cli("demo -o out --json"))
    assert [row["crack_distance"] <= 1 and row["u_error"] < 0.02 for row in result["errors"]] == [True] * 3
    assert imageio.get_reader("out/cracks.mp4").count_frames() == 91
    assert "--force" in cli("demo -o out").stderr


def test_the_quick_crack_study_tells_a_sound_network_from_an_untrained_one(cli):
    result = json_of(cli("reproduce crack --quick -o out --json"))
    diverged = {(row["arch"], row["diverged_at_step"] is not None) for row in result["rollouts"]}
    assert diverged == {("linear", False), ("ifno-mask", True)}
    assert result["at_128_x_128"][0]["u_error"] < 0.05
    assert all(Path(name).stat().st_size for name in result["files"])


def test_the_quick_elasticity_study_labels_its_data_and_resumes(cli):
    result = json_of(cli("reproduce elasticity --quick -o out --json"))
    assert "not the paper's data" in result["data"]
    assert all(0 < row["our_data_error"] < 1 for row in result["ablation"])
    uniform, mapped = result["potential_flow_round_joukowski_airfoils"]
    assert mapped["nodes_within_a_tenth_chord"] > 3 * uniform["nodes_within_a_tenth_chord"]
    assert json_of(cli("reproduce elasticity --quick -o out --json --resume")) == result
