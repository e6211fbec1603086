# Four unlike differential-drive robots wander for a while, learn from that, and then hold a square
# around a leader on a 1 m circle. `sim` stands in for each base. To drive a real one, remove it
# and give that base's topics.
version: 1
name: robots
period: 0.05
tolerance: 0.02               # metres; the largest error, sensor noise included

leader: {circle: {radius: 1, speed: 0.2}}
safety: {arena: [-2.5, 2.5, -2.5, 2.5]}      # x min, x max, y min, y max

types:
  base:
    robot: {kind: diff_drive, radius: 0.11, max_speed: 0.4, max_turn_rate: 2.0}

followers:                    # origin: x, y and yaw of a robot's odometry frame in the fleet's
  tb1:
    type: base
    offset: [0.4, 0.4]
    robot:
      odom: /datasync_sim/tb1/odom
      cmd_vel: /datasync_sim/tb1/cmd_vel
      origin: [0.7, 0.7, 0]
      sim: {lag: 0.1, gain: 1.15, delay: 0, noise: 0.002}
  tb2:
    type: base
    offset: [-0.4, 0.4]
    robot:
      odom: /datasync_sim/tb2/odom
      cmd_vel: /datasync_sim/tb2/cmd_vel
      origin: [-0.7, 0.7, 0.5]
      sim: {lag: 0.2, gain: 0.85, delay: 1, noise: 0.002}
  tb3:
    type: base
    offset: [-0.4, -0.4]
    robot:
      odom: /datasync_sim/tb3/odom
      cmd_vel: /datasync_sim/tb3/cmd_vel
      origin: [-0.7, -0.7, 1.57]
      stamped: true
      sim: {lag: 0.3, gain: 1.05, delay: 1, noise: 0.002}
  tb4:
    type: base
    offset: [0.4, -0.4]
    robot:
      odom: /datasync_sim/tb4/odom
      cmd_vel: /datasync_sim/tb4/cmd_vel
      origin: [0.7, -0.7, -1]
      sim: {lag: 0.4, gain: 0.95, delay: 2, noise: 0.002}

graph:
  - leader -> tb1
  - leader -> tb3
  - tb1 <-> tb2
  - tb2 <-> tb3
  - tb3 <-> tb4
  - tb4 <-> tb1
