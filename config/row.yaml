# Four unlike robots are parked side by side, in the opposite order to their places. They learn
# where they stand, change sides without touching each other or a pillar, and follow the leader.
version: 1
name: row
period: 0.05
tolerance: 0.02               # metres; the largest error, sensor noise included

leader: {circle: {radius: 1, speed: 0.1, center: [-1, 1]}}
safety:
  arena: [-3.6, 1.6, -1.9, 2.6]              # x min, x max, y min, y max
  clearance: 0.05                            # metres between bodies, and to shapes and walls
  keep_out: [{circle: [0, -0.55, 0.1]}]      # x, y, radius

types:
  base:
    robot: {kind: diff_drive, max_speed: 0.35, max_turn_rate: 2.0}

followers:                    # radius: of a circle about the base's centre that holds the body
  tb1:
    type: base
    offset: [-1.05, 0]
    robot:
      odom: /datasync_sim/tb1/odom
      cmd_vel: /datasync_sim/tb1/cmd_vel
      radius: 0.11
      origin: [0.75, -1.2, 1.57]
      sim: {lag: 0.1, gain: 1.1, delay: 0, noise: 0.002}
  tb2:
    type: base
    offset: [-0.35, 0]
    robot:
      odom: /datasync_sim/tb2/odom
      cmd_vel: /datasync_sim/tb2/cmd_vel
      radius: 0.2
      origin: [0.25, -1.2, 1.57]
      sim: {lag: 0.2, gain: 0.85, delay: 1, noise: 0.002}
  tb3:
    type: base
    offset: [0.35, 0]
    robot:
      odom: /datasync_sim/tb3/odom
      cmd_vel: /datasync_sim/tb3/cmd_vel
      radius: 0.17
      origin: [-0.25, -1.2, 1.57]
      sim: {lag: 0.3, gain: 1.05, delay: 1, noise: 0.002}
  tb4:
    type: base
    offset: [1.05, 0]
    robot:
      odom: /datasync_sim/tb4/odom
      cmd_vel: /datasync_sim/tb4/cmd_vel
      radius: 0.14
      origin: [-0.75, -1.2, 1.57]
      sim: {lag: 0.15, gain: 0.95, delay: 2, noise: 0.002}

graph:
  - leader -> tb1
  - leader -> tb4
  - tb1 <-> tb2 <-> tb3 <-> tb4
