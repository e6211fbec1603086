# The run in the README's picture; draw.py says how to make it again.
name: doorway
leader:
  robot:
    odom: /datasync_sim/leader/odom
    radius: 0.14
    sim:
      noise: 0.001
      script: [[6, 0, 0], [7, 0.15, 0], [6, 0.15, 0.15], [6, 0.15, -0.15], [25, 0.15, 0],
               [6, 0.15, -0.1], [6, 0.15, 0.1], [9, 0.15, 0]]
formation: trail
formations:
  column: {tb1: [-0.4, 0], tb2: [-1, 0], tb3: [-1.6, 0], tb4: [-2.2, 0]}
schedule: [{at: 9, form: column}, {at: 50, form: default}]
safety:
  keep_out: [{box: [3.9, 4.1, -1.3, 0.4]}, {box: [3.9, 4.1, 1.1, 1.7]}]
types:
  base:
    robot: {kind: diff_drive, odom_type: pose, radius: 0.11, max_speed: 0.4, max_turn_rate: 2}
followers:
  tb1:
    type: base
    offset: [-0.3, 0.4]
    robot:
      odom: /datasync_sim/tb1/odom
      cmd_vel: /datasync_sim/tb1/cmd_vel
      origin: [-0.7, 0.45, 0]
      sim: {lag: 0.1, gain: 1.15, delay: 0, noise: 0.001}
  tb2:
    type: base
    offset: [-0.3, -0.4]
    robot:
      odom: /datasync_sim/tb2/odom
      cmd_vel: /datasync_sim/tb2/cmd_vel
      origin: [-0.7, -0.45, 0.3]
      sim: {lag: 0.2, gain: 0.85, delay: 1, noise: 0.001}
  tb3:
    type: base
    offset: [-0.8, 0.8]
    robot:
      odom: /datasync_sim/tb3/odom
      cmd_vel: /datasync_sim/tb3/cmd_vel
      origin: [-1.3, 1, -0.3]
      sim: {lag: 0.3, gain: 1.05, delay: 1, noise: 0.001}
  tb4:
    type: base
    offset: [-0.8, -0.8]
    robot:
      odom: /datasync_sim/tb4/odom
      cmd_vel: /datasync_sim/tb4/cmd_vel
      origin: [-1.3, -0.9, 0]
      sim: {lag: 0.4, gain: 0.95, delay: 2, noise: 0.001}
graph:
  - leader -> tb1 <-> tb3
  - leader -> tb2 <-> tb4
