"""Whether healthy robots are ever stopped, and how far one goes whose odometry is reset."""

from datasync_core.learning import learn_fleet
from datasync_core.simulation import simulate
from support.driven import healthy, ordinary_day, racing, way_after_reset
from support.small_fleets import fleet_of
from table import Row

HOUR = 72_000  # steps
MINUTES = 180
FARTHEST = 0.1  # metres


def measure() -> list[Row]:
    return [_an_hour(), _changed_bases(), _resets()]


def _an_hour() -> Row:
    faults = {"noise": 0.002, "outliers": 0.2, "dropouts": 0.2}
    robots = {
        "quick": {"odom_type": "pose", "sim": {"lag": 0.05, "outlier_size": 0.05}},
        "slow": {"sim": {"lag": 0.4, "delay": 2, "dead_band": 0.02, "wheel_speed": 0.3}},
        "omni": {"kind": "holonomic", "sim": {"outlier_size": 5}},
    }
    followers = {
        name: {
            "robot": {"kind": "diff_drive", "max_speed": 0.3, **keys, "sim": faults | keys["sim"]}
        }
        for name, keys in robots.items()
    }
    leader = {"figure_eight": {"radius": 1, "speed": 0.15}}
    fleet = fleet_of(followers, leader=leader, safety={"arena": [-2, 2, -2, 2]})
    gains = learn_fleet(fleet)
    tracks = simulate(fleet, gains, HOUR).tracks
    stops = sum(bool(tracks[name].fault) or not gains.followers[name].controller for name in robots)
    work = f"False stops of {len(robots)} robots in an hour, with outliers and drop-outs"
    return Row(work, "", str(stops), "none", stops == 0)


def _changed_bases() -> Row:
    stops = sum(bool(ordinary_day(healthy(seed), seed)) for seed in range(5000, 5000 + MINUTES))
    work = f"False stops of {MINUTES} random bases and links, in a minute each"
    return Row(work, "", str(stops), "none", stops == 0)


def _resets() -> Row:
    silences = enumerate((0.0, 0.05, 0.1, 0.5, 3.0) * 100, start=5000)
    farthest = max(way_after_reset(racing(seed), silence) for seed, silence in silences)
    work = "Way after a reset of the odometry at full speed, the longest of 500 random bases"
    return Row(work, "", f"{farthest:.3f} m", f"under {FARTHEST} m", farthest < FARTHEST)
