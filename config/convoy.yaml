# Four unlike robots learn, and then follow a leader's track through a doorway and round a room:
#     datasync run config/convoy.yaml --start
# While they drive, try `datasync form pairs` and `datasync form default`, or send a goal from RViz.
# `sim` stands in for each base. To drive a real one, remove it and give the base's own topics.
version: 1
name: convoy

leader:
  path:
    points: [[0, 0], [3.5, 0], [3.5, 3], [-2.5, 3], [-2.5, 0]]
    closed: true
    speed: 0.2
    corner: 0.4

formation: trail              # an offset is [along, left] of the leader's track
formations:
  pairs: {tb1: [-0.3, 0.3], tb2: [-0.3, -0.3], tb3: [-0.9, 0.3], tb4: [-0.9, -0.3]}

safety:
  arena: [-3.5, 4.5, -1, 4]   # x min, x max, y min, y max
  keep_out:                   # a wall with a doorway
    - box: [1.4, 1.6, -1, -0.4]
    - box: [1.4, 1.6, 0.4, 2]

types:
  base:
    robot: {kind: diff_drive, radius: 0.11, max_speed: 0.4, max_turn_rate: 2.0}

followers:                    # origin: x, y and yaw of a robot's odometry frame in the fleet's
  tb1:
    type: base
    offset: [-0.3, 0]
    robot:
      odom: /datasync_sim/tb1/odom
      cmd_vel: /datasync_sim/tb1/cmd_vel
      origin: [-0.1, 0, 0]
      sim: {lag: 0.1, gain: 1.15, delay: 0, noise: 0.002}
  tb2:
    type: base
    offset: [-0.9, 0]
    robot:
      odom: /datasync_sim/tb2/odom
      cmd_vel: /datasync_sim/tb2/cmd_vel
      origin: [-0.9, 0.2, 0.3]
      sim: {lag: 0.2, gain: 0.85, delay: 1, noise: 0.002}
  tb3:
    type: base
    offset: [-1.5, 0]
    robot:
      odom: /datasync_sim/tb3/odom
      cmd_vel: /datasync_sim/tb3/cmd_vel
      origin: [-1.7, -0.2, -0.3]
      sim: {lag: 0.3, gain: 1.05, delay: 1, noise: 0.002}
  tb4:
    type: base
    offset: [-2.1, 0]
    robot:
      odom: /datasync_sim/tb4/odom
      cmd_vel: /datasync_sim/tb4/cmd_vel
      origin: [-2.5, 0.1, 0]
      sim: {lag: 0.4, gain: 0.95, delay: 2, noise: 0.002}

graph:                        # each robot hears only the one ahead
  - leader -> tb1 -> tb2 -> tb3 -> tb4
