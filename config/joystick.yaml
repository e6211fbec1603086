# Three robots learn, and then hold a triangle that you steer as if it were one robot:
#     datasync run config/joystick.yaml --start --steps 0
#     ros2 run teleop_twist_keyboard teleop_twist_keyboard --ros-args -r cmd_vel:=/joystick/cmd_vel
# `datasync form column` and `datasync form row` change the formation; `default` is the triangle.
# `sim` stands in for each base. To drive a real one, remove it and give the base's own topics.
version: 1
name: joystick

leader:
  joystick:
    cmd_vel: /joystick/cmd_vel
    max_speed: 0.15
    max_turn_rate: 0.3
    # Only for `datasync simulate`: rows of seconds, speed and turn rate.
    script: [[5, 0, 0], [10, 0.15, 0], [10, 0.12, 0.2], [10, 0.15, 0]]

formation: turning            # an offset is [ahead, left] of the leader
formations:
  column: {tb1: [0.6, 0], tb2: [0, 0], tb3: [-0.6, 0]}
  row: {tb1: [0.2, 0], tb2: [0.2, 0.6], tb3: [0.2, -0.6]}

safety: {arena: [-5, 5, -5, 5]}              # x min, x max, y min, y max

types:
  base:
    robot: {kind: diff_drive, radius: 0.11, max_speed: 0.4, max_turn_rate: 2.0}

followers:                    # origin: x, y and yaw of a robot's odometry frame in the fleet's
  tb1:
    type: base
    offset: [0.5, 0]
    robot:
      odom: /datasync_sim/tb1/odom
      cmd_vel: /datasync_sim/tb1/cmd_vel
      origin: [0.5, 0, 0]
      sim: {lag: 0.1, gain: 1.15, delay: 0, noise: 0.002}
  tb2:
    type: base
    offset: [-0.2, 0.4]
    robot:
      odom: /datasync_sim/tb2/odom
      cmd_vel: /datasync_sim/tb2/cmd_vel
      origin: [-0.5, 0.6, 0.5]
      sim: {lag: 0.2, gain: 0.85, delay: 1, noise: 0.002}
  tb3:
    type: base
    offset: [-0.2, -0.4]
    robot:
      odom: /datasync_sim/tb3/odom
      cmd_vel: /datasync_sim/tb3/cmd_vel
      origin: [-0.5, -0.6, -0.5]
      sim: {lag: 0.3, gain: 1.05, delay: 1, noise: 0.002}

graph:
  - leader -> tb1
  - tb1 <-> tb2 <-> tb3 <-> tb1
