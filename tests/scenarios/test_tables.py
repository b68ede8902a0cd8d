import numpy as np
import pytest

from scenarios.loads import Load, Timing
from scenarios.textfiles import read_columns


@pytest.mark.parametrize(
    "text",
    [
        "time,factor\n0,0\n1.5e-6,0.25\n",
        "0,0\n1.5e-6,0.25",
        "Load history, bench 2\n\nTime;Factor\n0;0\n;\n1,5E-06;0,25\n",
        'factor,time,\n"0","0",\n"0,25","1,5e-6",\n',
        "sep=;\ntime;factor\n0;0\n1.5e-6;0.25\n",
        "time\tfactor\r\n0\t0\r\n1.5e-6\t0.25\r\n\r\n",
        "# time factor\n  0   0\n  1.5e-6  0.25\n",
    ],
)
def test_a_table_means_the_same_however_it_was_saved(tmp_path, text):
    (tmp_path / "t.csv").write_bytes(text.encode("utf-16"))
    columns = read_columns(tmp_path / "t.csv", ["time", "factor"])
    assert (columns["time"].tolist(), columns["factor"].tolist()) == ([0, 1.5e-6], [0, 0.25])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time;factor\n0;1,234\n", "line 2: the comma in '1,234'"),
        ("time,factor\n0,0\n1,5,0,25\n", "line 3: 4 values"),
        ("time,factor\n1,5,0,25\n", "line 2: 4 values"),
        ("time,factor\n0,0\n1\n", "line 3: 1 values"),
        ("time,factor\n0,full\n", "line 2: 'full'"),
        ("time;factor\n0,5;1.234\n", "line 2: the point in '1.234'"),
        ("time,factor\n0,0\n#DIV/0!,1\n", "line 3: '#DIV/0!'"),
        ("# factor, time [s]\n0,0\n", "with no units"),
        ("# time (us), factor\n0,0\n", "with no units"),
        ("t,f\n0,0\n", "no header naming"),
    ],
)
def test_a_doubtful_table_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_columns(tmp_path / "t.csv", ["time", "factor"])


def test_a_shuffled_table_is_interpolated_and_integrated_exactly():
    timing = Timing(
        Load.model_validate({"kind": "velocity", "on": "top", "value": 1, "table": [[3, 0], [0, 0], [1, 2]]})
    )
    assert np.allclose([timing.factor(t) for t in (0.5, 2, 9)], [1, 1, 0])
    assert np.allclose([timing.integral(t) for t in (0.5, 2, 9)], [0.25, 2.5, 3])
