"""The keys of the leaders that are steered."""

from typing import Annotated, Literal

from pydantic import Field

from datasync_core.fleet import values as v
from datasync_core.fleet.keys import Keys, key

_SCRIPT = "Rows of [seconds, speed, turn rate], after which the leader stands."


class DriveKeys(Keys):
    script: v.Matrix | None = key(f"{_SCRIPT} Default: a gentle bend.")
    lag: v.NonNegative | None = key("Time constant of the motors, in seconds.")
    noise: v.NonNegative | None = key("Standard deviation of the measured pose.")


class LeadingRobotKeys(Keys):
    odom: v.Text = Field(description="Topic of the leader's pose.")
    odom_type: Annotated[Literal["auto", "odometry", "pose"], v.Word] | None = key(
        "Whether odom carries Odometry or PoseStamped."
    )
    origin: v.Vector | None = key("The odometry frame in the fleet's frame: [x, y, yaw].")
    radius: v.Positive | None = key("Of a circle that holds its body. Followers keep clear of it.")
    timeout: v.Positive | None = key("Seconds without a pose after which the fleet stops.")
    sim: DriveKeys | None = key("Simulate the robot and its driver. {} takes the defaults.")


class JoystickKeys(Keys):
    cmd_vel: v.Text | None = key("Topic of Twist or TwistStamped. Default: /cmd_vel.")
    start: v.Vector | None = key("[x, y, yaw] at step 0. Default: zero.")
    max_speed: v.Positive | None = key("In m/s.")
    max_turn_rate: v.Positive | None = key("In rad/s.")
    max_acceleration: v.Positive | None = key("In m/s^2.")
    timeout: v.Positive | None = key("Seconds without a command after which the leader halts.")
    script: v.Matrix | None = key(f"The commands in `simulate`. {_SCRIPT}")


class PathKeys(Keys):
    points: v.Matrix = Field(description="Waypoints, each [x, y]. The leader starts at the first.")
    speed: v.Positive | None = key("In m/s.")
    closed: v.Flag | None = key("Go back to the first point, and round again for ever.")
    corner: v.NonNegative | None = key("Metres by which the leader may cut a corner.")
    max_turn_rate: v.Positive | None = key("In rad/s.")
    max_acceleration: v.Positive | None = key("In m/s^2.")
    topic: v.Text | None = key("Topic of a new nav_msgs/Path. Default: /FLEET/leader/path.")
    goal_topic: v.Text | None = key("Topic of a goal as PoseStamped. Default: /goal_pose.")


class ChangeKeys(Keys):
    at: v.NonNegative = Field(description="Seconds since step 0.")
    form: v.Text = Field(description="An entry of formations, or default.")


Formations = dict[str, dict[str, v.Vector] | None]
