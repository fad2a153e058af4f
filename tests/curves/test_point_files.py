import numpy as np
import pytest

from swarm_env import Curve, Scenario
from swarm_env.errors import CurveError, ScenarioWarning

POINTS = [[2.5, 0, 1], [0, 1.5, 1.4], [-2.5, 0, 1]]
PLAIN = "2.5,0,1\n0,1.5,1.4\n-2.5,0,1\n"
MILLIMETRES = "2500,0,1000\n0,1500,1400\n-2500,0,1000\n"
NAMES = (
    "p{}",
    "p_{}",
    "t{}",
    "pos.{}",
    "{}Pos",
    "field.pose.position.{}",
    "stateEstimate.{}",
    "drone {} (m)",
)
IN_MILLIMETRES = (
    "# pos_x[mm] pos_y[mm] pos_z[mm]\n",
    "# Units: mm\n# x,y,z\n",
    "# Exported on Monday, positions in millimetres\n",
    "Our loop (mm)\nx,y,z\n",
    "# x y z [mm]\n",
    "x,y,z\nmm,mm,mm\n",
    "x in mm,y in mm,z in mm\n",
)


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
        *(f"{form.format('x')},{form.format('y')},{form.format('z')}\n{PLAIN}" for form in NAMES),
        "# the x and y axes are the room's, and z is up\n# good to 2 mm, at 500 mm/s\n" + PLAIN,
        "% columns: z y x\n1 0 2.5  # door\n1.4 1.5 0\n1 0 -2.5\n",
        "x,y,altitude\n" + PLAIN,
        "# Units: SI\nx,y,height_agl\n" + PLAIN,
        "vx,vy,vz,px,py,pz\n" + "".join(f"9,9,9,{row}\n" for row in PLAIN.split()),
        *(head + MILLIMETRES for head in IN_MILLIMETRES),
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
        ("x (yd),y (yd),z (yd)\n" + PLAIN, "unit of 'x \\(yd\\)'"),
        ("x_in,y_in,z_in\n" + PLAIN, "unit of 'x_in'"),
        ("x,y,height (cm)\n" + PLAIN, "for one column or for all"),
        ("# Units: furlongs\n" + PLAIN, "speaks of furlongs"),
        ("# vx vy vz\n" + PLAIN, "line 1.*neither a header"),
        ("# px py top speed\n" + PLAIN, "line 1.*neither a header"),
        ("# marker size in mm\n" + PLAIN, "line 1: this speaks of mm"),
        ("# units: cm\n# all in mm\n" + PLAIN, "line 2: this speaks of mm"),
        ("# x y top speed\n" + PLAIN, "line 1.*neither a header"),
        ("# north east down\n" + PLAIN, "line 1.*neither a header"),
        ("vx,vy,vz\n" + PLAIN, "line 1.*neither a header"),
        ("a_1_x,x1,y1,x2,y2\n1,2,3,4,5\n", "x is there twice, as 'x1' and 'x2'"),
        ("x,y,z\n" + PLAIN + "Total,1.5,3.4\n", "line 5: the row 'Total' holds totals"),
        ("name,x,y,z\na,2,0,1\nb,0,1,1\nc,-2,0,1\nSum:,0,1,3\n", "line 5: the row 'Sum:' holds totals"),
        (PLAIN + "0,-1,1\n0,0.5,4.4\n", "last row holds the totals"),
        ("lat,lon,alt\n47.1,8.2,10\n", "map coordinates.*metres east and north"),
        ("x (deg),y (deg),z\n47.1,8.2,10\n", "map coordinates"),
        ("11.571,48.14,9\n11.572,48.14,9\n11.572,48.141,9\n", "map coordinates in degrees"),
        ("691000,5334000,9\n691050,5334000,9\n691050,5334040,9\n", "map coordinates, such as UTM, subtract"),
        ("QGC WPL 110\n0\t1\t0\t16\t0\t0\t0\t0\t47.1\t8.2\t10\t1\n", "a MAVLink mission"),
        ('{\n "fileType": "Plan",\n "mission": {}}', "a QGroundControl mission"),
        ('<?xml version="1.0"?>\n<gpx version="1.1"><trk/></gpx>', "a GPX file.*map coordinates"),
        ('<?xml version="1.0"?>\n<kml><Placemark/></kml>', "a KML file"),
        ("PK\x03\x04xl/workbook.xml", "a spreadsheet"),
        ("[[1, 2, 3], [4, 5, 6]]", "a JSON file"),
        (
            "x_mm;y_mm;z_mm\n2.000;0;1.000\n0;750;1.000\n-2.000;0;1.000\n",
            "line 2, column x: '2.000' is ambiguous",
        ),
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


def read(tmp_path, key, text, **keys):
    (tmp_path / "table.txt").write_text(text)
    return Scenario.from_data({"drones": 1, "curve": {key: tmp_path / "table.txt", **keys}}).curve


@pytest.mark.parametrize(
    "text",
    [
        "2.5,0\n0,1.5\n-2.5,0\n",
        "# x_m, y_m, w_right_m\n2.5, 0, 9\n0, 1.5, 9\n-2.5, 0, 9\n",
        "# x y speed\n2.5 0 9\n0 1.5 9\n-2.5 0 9\n",
        "# 1f3a\n# s_m; x_m; y_m; vx_mps\n0;2.5;0;9\n1;0;1.5;9\n2;-2.5;0;9\n",
    ],
)
def test_points_with_only_x_and_y_are_flown_at_the_height(tmp_path, text):
    curve = read(tmp_path, "waypoints", text, height=1.2)
    assert curve.distance([[2.5, 0, 1.2], [0, 1.5, 1.2], [-2.5, 0, 1.2]]).max() < 1e-6
    assert curve == Curve(waypoints=[[2.5, 0], [0, 1.5], [-2.5, 0]], height=1.2)


@pytest.mark.parametrize(
    "text",
    [
        "# t x y yaw\n0 0 0 0.3\n20 1 2 0.6\n",
        "t,x,y,z\n1700000000,0,0,0\n1700000020,1,2,0\n",
        "Time [msec],x [m],y [m],z [m]\n0,0,0,0\n20000,1,2,0\n",
        "#timestamp [ns],p_x [cm],p_y [cm]\n1700000000000000000,0,0\n1700000020000000000,100,200\n",
        "# timestamp tx ty tz qx qy qz qw\n0 0 0 0 0 0 0 1\n20 1 2 0 0 0 0 1\n",
        "0,0,0,0\n0,0.01,0,0\n20,1,2,0\n20,1,2,0\n",
    ],
)
def test_travel_is_read_from_robots_logs(tmp_path, text):
    assert np.allclose(read(tmp_path, "travel", text).travel, [[0, 0, 0, 0], [20, 1, 2, 0]], atol=1e-5)


def test_a_repeated_time_at_another_place_is_not_dropped_in_silence():
    with pytest.warns(ScenarioWarning, match="row 3 repeats the time before it, 1 m away"):
        assert Curve(travel=[[0, 0, 0, 0], [5, 1, 0, 0], [5, 2, 0, 0]]).travel[-1] == (5, 1, 0, 0)


def test_too_many_rows_are_refused_before_they_are_parsed(tmp_path, monkeypatch):
    monkeypatch.setattr("swarm_env.files.point_files.read_text", None)
    with pytest.raises(CurveError, match="more than 200,000 rows"):
        read(tmp_path, "waypoints", "1,2,3\n" * 3_000_000)


def trajectory(pieces=8, header=True):
    """The eight (2 sin u, sin 2u) at an uneven pace, in Taylor polynomials."""
    names = ["duration", *(f"{axis}^{k}" for axis in ("x", "y", "z", "yaw") for k in range(8))]
    rows, powers = [",".join(names)] * header, np.arange(8)
    for piece in range(pieces):
        start, duration = piece * np.pi / 4, 1.0 + piece % 3
        x, y = (
            size * (n * np.pi / 4 / duration) ** powers * np.sin(n * start + powers * np.pi / 2)
            for size, n in ((2, 1), (1, 2))
        )
        factorials = np.maximum(powers, 1).cumprod()
        rows.append(",".join(f"{v:.9f}" for v in [duration, *x / factorials, *y / factorials, *[0] * 16]))
    return ",\n".join(rows) + ",\n"


@pytest.mark.parametrize("header", [True, False])
def test_a_crazyswarm_trajectory_gives_its_path(tmp_path, header):
    curve, u = read(tmp_path, "waypoints", trajectory(header=header), height=1.0), np.linspace(0, 6.3, 200)
    assert curve.distance(np.column_stack([2 * np.sin(u), np.sin(2 * u), 1 + 0 * u])).max() < 2e-3
    assert curve.length == pytest.approx(12.194, abs=0.01)


def test_a_trajectory_with_a_piece_missing_is_refused(tmp_path):
    rows = trajectory().splitlines(keepends=True)
    with pytest.raises(CurveError, match=r"piece 3 begins 1.2 m from"):
        read(tmp_path, "waypoints", "".join(rows[:3] + rows[4:]))
