"""The commented fleet file that `datasync init` writes."""

STARTER = """\
# A fleet of three unlike simulated plants. Each collects data, learns its gains from them and
# follows the leader. Try it with `datasync simulate` or, as ROS 2 nodes, `datasync run`.
version: 1
name: demo                 # the ROS namespace
period: 0.05               # seconds per step
tolerance: 1e-3            # largest output error allowed over the last tenth of a run

# x_r+ = S x_r and y_r = R x_r: here a slow sine wave. Shorthands spare you the matrices:
#   leader: {point: [1]}
#   leader: {line: {start: [0], velocity: [0.1]}}
#   leader: {circle: {radius: 1, speed: 0.2}}      # two outputs, as has figure_eight
#   leader: {joystick: {cmd_vel: /cmd_vel}}        # steered, as are robot and path; two outputs
leader:
  S: [[0.99875026039497, -0.04997916927068], [0.04997916927068, 0.99875026039497]]
  R: [[1, 0]]
  x0: [1, 0]

types:                     # keys that followers share; a follower's own override them
  cart:
    C: [[1, 0]]            # y = C x: all that the follower knows about itself
    plant:                 # for simulation only; the learner never sees it
      A: [[1, 0.05], [0, 0.9]]
      B: [[0], [0.5]]

followers:
  light_cart:
    type: cart
  heavy_cart:
    type: cart
    plant: {B: [[0], [0.25]], x0: [-1, 0]}
  motor:
    C: [[1]]
    plant: {A: [[0.8]], B: [[0.4]]}
    offset: [0.5]          # keeps this far from the leader's output
    # To learn from a log instead of an experiment (paths are relative to this file):
    # data: {path: log.csv, time: t, states: [speed], inputs: [throttle]}
    # design: {noise_bound: 0.01}
  # A wheeled robot, which needs a leader with two outputs. It keeps apart from the others by its
  # radius: that of a circle about the base's centre that holds the whole body.
  # tb1:
  #   offset: [0.5, 0]
  #   robot: {kind: diff_drive, radius: 0.11, odom: /tb1/odom, cmd_vel: /tb1/cmd_vel}

graph:                     # information flows along the arrows; the leader must reach everyone
  - leader -> light_cart
  - leader -> motor
  - light_cart <-> heavy_cart
  - {from: motor, to: heavy_cart, weight: 2}
"""
