import numpy as np
import pytest

from swarm_env import Curve, Scenario
from swarm_env.errors import CurveError

POINTS = [[2.5, 0, 1], [0, 1.5, 1.4], [-2.5, 0, 1]]
PLAIN = "2.5,0,1\n0,1.5,1.4\n-2.5,0,1\n"


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        "x,y,z\n" + PLAIN,
        "Our loop\n\nX (m), Y (m), Z [m]\n" + PLAIN + "\n,,\n",
        "# by hand\n2.5 0   1\n0   1.5 1.4  \n# the far end\n-2.5 0 1",
        "# x,y,z\n2.5e0 0 1\n0 1.5 1.4\n-2.5 0 1\n",
        "2,5;0;1\r\n0;1,5;1,4\r\n−2,5;0;1\r\n",
        "z_mm\ty_cm\tname\tx\tx_error\n1000\t0\tdoor\t2.5\t9\n1400\t150\t\t0\t9\n1000\t0\tdesk\t-2.5\t9\n",
        ',x,y,z\n0,"2,5",0,1\n1,0,"1,5","1,4"\n2,"-2,5",0,1\n',
        "name,x,y,z\n#1,2.5,0,1\n#2,0,1.5,1.4\n#3,-2.5,0,1\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_people_save_them_read_the_same(tmp_path, text, encoding):
    (tmp_path / "loop.csv").write_bytes(text.encode(encoding))
    assert np.allclose(Curve(waypoints=tmp_path / "loop.csv").waypoints, POINTS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("north,east,down\n" + PLAIN, "line 1.*neither a header"),
        ("# north,east,down\n" + PLAIN, "line 1.*neither a header"),
        ("2.O,0,1\n" + PLAIN, "line 1.*neither a header"),
        ("0,2.5,0,1\n1,0,1.5,1.4\n2,-2.5,0,1\n", "line 1: 4 cells"),
        ("x,y,z\n2,5,0,1\n0,1,5,1,4\n", "line 2: 4 cells"),
        ("x,y,z\n" + PLAIN + "1,,1\n", "line 5, column y"),
        ("x,y,z\n" + PLAIN + "#N/A,1,1\n", "line 5, column x"),
        ("x,y,z\n" + PLAIN + "1,1\n", "line 5: 2 cells"),
        ("x y z yaw\n1 2 3 0\n1 3 0\n", "line 3: 3 cells"),
        ("x (ft),y (ft),z (ft)\n" + PLAIN, "unit of 'x \\(ft\\)'"),
        ("x,y,z,x\n" + PLAIN, "x is there twice"),
        ("x;y;z\n1,250;0;1\n0;1,500;1\n-1;0;1\n", "ambiguous"),
    ],
)
def test_doubtful_files_are_refused_with_the_line(tmp_path, text, message):
    (tmp_path / "loop.csv").write_text(text)
    with pytest.raises(CurveError, match=message):
        Scenario.load("patrol", curve={"waypoints": str(tmp_path / "loop.csv")})


def test_files_are_found_beside_the_scenario_and_an_overrides_in_the_working_folder(tmp_path, monkeypatch):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab/loop.csv").write_text(PLAIN)
    (tmp_path / "lab/robot.csv").write_text("time (ms),x,y,z\n0,0,0,0\n20000,0,1.5,0\n")
    (tmp_path / "lab/mine.toml").write_text('[curve]\nwaypoints = "loop.csv"\ntravel = "robot.csv"\n')
    (tmp_path / "loop.csv").write_text(PLAIN.replace("2.5", "3"))
    monkeypatch.chdir(tmp_path)
    curve = Scenario.load("lab/mine.toml").curve
    assert np.allclose(curve.waypoints, POINTS)
    assert curve.travel == ((0, 0, 0, 0), (20, 0, 1.5, 0))
    other = Scenario.load("lab/mine.toml", curve={"waypoints": "loop.csv", "travel": "robot.csv"}).curve
    assert (other.waypoints[0], other.travel) == ((3, 0, 1), curve.travel)
