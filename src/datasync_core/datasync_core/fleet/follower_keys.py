"""The keys of a follower or a type. All are optional here, since either may supply them."""

from typing import Annotated, Any, Literal

from pydantic import WithJsonSchema

from datasync_core.fleet import values as v
from datasync_core.fleet.keys import Keys, key
from datasync_core.vehicles import VEHICLES


class PlantKeys(Keys):
    A: v.Matrix | None = key("State matrix, n by n.")
    B: v.Matrix | None = key("Input matrix, n by m.")
    E: v.Matrix | None = key("Matrix of the measured disturbances, n by q.")
    H: v.Matrix | None = key("The sensors measure H x, and C acts on that. Default: all of x.")
    x0: v.Vector | None = key("State at step 0. Default: zero.")
    bias: v.Vector | None = key("Constant, unmeasured addition to the next state.")
    process_noise: v.NonNegative | None = key("Standard deviation added to the next state.")
    measurement_noise: v.NonNegative | None = key("Standard deviation added to each measurement.")
    experiment_disturbance: v.NonNegative | None = key("Standard deviation of w in experiments.")
    disturbance: v.Vector | None = key("Constant part of w while following. Default: zero.")
    disturbance_noise: v.NonNegative | None = key("Standard deviation of w while following.")


class SimKeys(Keys):
    lag: v.NonNegative | None = key("Time constant of the motors, in seconds.")
    gain: v.Positive | None = key("Speed reached per speed commanded.")
    delay: v.Delay | None = key("Steps before a command acts.")
    noise: v.NonNegative | None = key("Standard deviation of the measured position, in metres.")
    dead_band: v.NonNegative | None = key("A wheel that is asked for fewer m/s stands still.")
    wheel_speed: v.Positive | None = key("The most that a wheel can be asked for, in m/s.")
    track: v.Positive | None = key("Metres between the wheels.")
    drift: v.Drift | None = key("Odometry's relative error, and its veer in radians a metre.")
    resets: v.Vector | None = key("Seconds after the first command at which odometry restarts.")
    outliers: v.NonNegative | None = key("Wrong measurements a second.")
    outlier_size: v.NonNegative | None = key("Metres by which those are wrong.")
    dropouts: v.NonNegative | None = key("Short silences a second.")
    correction_rate: v.Positive | None = key("Absolute poses a second, for robot.correction.")
    correction_noise: v.NonNegative | None = key("Their standard deviation, in metres and radians.")
    correction_delay: v.NonNegative | None = key("Their age on arrival, in seconds.")


class RobotKeys(Keys):
    kind: Annotated[str, v.one_of(VEHICLES), WithJsonSchema({"enum": list(VEHICLES)})] | None = key(
        "The kind of base."
    )
    odom: v.Text | None = key("Topic of the measured pose. Default: /NAME/odom.")
    cmd_vel: v.Text | None = key("Topic of the velocity command. Default: /NAME/cmd_vel.")
    odom_type: Annotated[Literal["auto", "odometry", "pose"], v.Word] | None = key(
        "Whether odom carries Odometry or PoseStamped."
    )
    stamped: v.Flag | None = key("Send TwistStamped instead of Twist.")
    max_speed: v.Positive | None = key("In m/s.")
    max_turn_rate: v.Positive | None = key("In rad/s.")
    max_acceleration: v.Positive | None = key("In m/s^2.")
    max_turn_acceleration: v.Positive | None = key("In rad/s^2.")
    lookahead: v.NonNegative | None = key("Metres from the axle to the controlled point.")
    origin: v.Vector | None = key("The odometry frame in the fleet's frame: [x, y, yaw].")
    radius: v.Positive | None = key("Of a circle about the base's centre that holds the body.")
    reverse: v.Flag | None = key("false: a differential drive never drives backwards.")
    base_frame: v.Text | None = key("Frame of stamped commands.")
    latency: v.NonNegative | None = key("Seconds by which its poses arrive late.")
    correction: v.Text | None = key("Topic of a slow, absolute pose that removes odometry's drift.")
    sim: SimKeys | None = key("Simulate the base. {} takes the defaults.")


class DataKeys(Keys):
    path: v.Texts | None = key("Tables, .mat or .npz files, or bags, relative to the fleet file.")
    time: v.Column | None = key("Column of time stamps. Default without states: t or time.")
    states: v.Columns | None = key("Columns, variables or message paths of x. Default: x1..xn.")
    outputs: v.Columns | None = key("In place of states. C then defaults to the identity.")
    inputs: v.Columns | None = key("Columns, variables or message paths of u. Default: u1..um.")
    disturbances: v.Columns | None = key("Likewise of w. Default: w1..wq.")
    episode: v.Column | None = key("Column whose changes begin a new episode. Default: episode.")
    angles: v.Columns | None = key("States in radians to unwrap.")
    max_gap: v.Positive | None = key("Seconds without a state that begin a new episode.")
    max_hold: v.Positive | None = key("Seconds for which a command holds. Default: until the next.")
    resample: v.Flag | None = key("false: rows are consecutive steps, whatever their stamps.")
    time_unit: Annotated[Literal["s", "ms", "us", "ns", "min", "h", "d"], v.Word] | None = key(
        "Unit of numeric time stamps. Default: the header's, or seconds."
    )
    time_format: v.Text | None = key("strptime format of dates, such as '%d/%m/%Y %H:%M:%S'.")
    decimal: Literal[".", ","] | None = key("The decimal mark, where the file leaves it open.")
    encoding: v.Text | None = key("Code page of a file that is not Unicode, such as cp1251.")
    missing: v.Texts | None = key("Cell texts that stand for no value, such as NaN or NA.")

    @classmethod
    def expand(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {"path": value}


class DesignKeys(Keys):
    noise_bound: v.NonNegative | None = key("Bound on the 2-norm of every x+ - A x - B u - E w.")
    internal_model: Annotated[bool | Literal["auto"], v.or_auto(v.flag)] | None = key(
        "Remove the lasting error that a wrong model leaves. auto: on for noisy data."
    )
    affine: v.Flag | None = key("Allow for a constant offset. Default: the data decide.")
    input_delay: Annotated[v.Delay | Literal["auto"], v.or_auto(v.whole)] | None = key(
        "Steps before an input shows in the measurements. Default: auto."
    )
    state_weight: v.Matrix | None = key("Cost of the state: a number, a diagonal or a matrix.")
    input_weight: v.Matrix | None = key("Cost of the input: a number, a diagonal or a matrix.")
    confidence: v.Confidence | None = key("Confidence that an estimated verdict must reach.")
    settling_time: v.Positive | None = key("Seconds to within 2 % of a step.")
    delay_margin: v.NonNegative | None = key("Seconds of added delay that the loop must survive.")


class ExperimentKeys(Keys):
    mode: Annotated[Literal["drive", "listen"], v.Word] | None = key(
        "Excite the plant, or only record it."
    )
    amplitude: v.Positive | None = key("Size of the excitation.")
    state_bound: v.Positive | None = key("An episode ends before any |x_i| passes this.")
    episode_length: v.Steps | None = key("Steps in an episode.")
    gain: v.Matrix | None = key("A rough stabilising gain, m by n: u = gain x + excitation.")
    max_samples: v.Steps | None = key("The experiment ends at this many samples.")
    duration: v.Positive | None = key("Seconds of a robot's experiment. Default: as needed.")
    radius: v.Positive | None = key("Metres that a robot may stray from where it began.")


class LimitKeys(Keys):
    min: v.Vector | None = key("Lower limit: one number, or one for each input.")
    max: v.Vector | None = key("Upper limit: one number, or one for each input.")

    @classmethod
    def expand(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return value
        limits = v.array(value)
        if limits.size == 1:
            return {"min": -limits.item(), "max": limits.item()}
        # [1, 2] might as well be meant as the sizes of two inputs.
        if limits.shape == (2,) and limits[0] <= 0:
            return {"min": limits.item(0), "max": limits.item(1)}
        raise ValueError("this list is ambiguous; write {min: ..., max: ...}")


class FollowerKeys(Keys):
    type: v.Text | None = key("An entry of types, whose keys this follower's own override.")
    C: v.Matrix | None = key("Output matrix, p by n: y = C x + D u.")
    D: v.Matrix | None = key("Feedthrough, p by m. Default: zero.")
    inputs: v.Size | None = key("The number of inputs, where nothing else tells it.")
    disturbances: v.Size | None = key("The number of measured disturbances, likewise.")
    offset: v.Vector | None = key("Place in the formation: y tends to y_r + offset.")
    input_limits: LimitKeys | None = key("A size, [min, max], or {min: ..., max: ...}.")
    data: DataKeys | None = key("Recorded data. Without them the learner runs an experiment.")
    design: DesignKeys | None = key("How gains are made from the data.")
    experiment: ExperimentKeys | None = key("How data are collected.")
    plant: PlantKeys | None = key("A simulated plant, which learner and follower never see.")
    robot: RobotKeys | None = key("A mobile base with odometry and a velocity command.")
