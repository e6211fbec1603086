# Four unlike plants under measured disturbances follow a leader on a circle. There are no data
# files: each follower first runs an experiment, in short episodes where its plant is unstable.
version: 1
name: disturbed
period: 0.05
tolerance: 1e-6

leader: {circle: {radius: 1, speed: 0.5}}

types:
  puck:                       # position and velocity in the plane; the wind acts like a force
    C: [[1, 0, 0, 0], [0, 1, 0, 0]]
    plant:
      A: [[1, 0, 0.05, 0], [0, 1, 0, 0.05], [0, 0, 0.95, 0], [0, 0, 0, 0.95]]
      B: [[0, 0], [0, 0], [0.5, 0], [0, 0.5]]
      E: [[0, 0], [0, 0], [0.1, 0], [0, 0.1]]
      disturbance: [0.5, -0.2]       # w while following: this,
      disturbance_noise: 0.3         # plus gusts

followers:
  light_puck:
    type: puck
    offset: [0.3, 0]
  heavy_puck:
    type: puck
    offset: [-0.3, 0]
    plant: {B: [[0, 0], [0, 0], [0.2, 0], [0, 0.2]], x0: [-1, 1, 0, 0]}
  spinner:                    # unstable: its episodes end before the state passes the bound
    C: [[1, 0], [0, 1]]
    offset: [0, 0.3]
    input_limits: 2
    experiment: {state_bound: 3}
    plant:
      A: [[1.1, -0.3], [0.3, 1.1]]
      B: [[1, 0], [0.2, 0.8]]
      E: [[0.1], [0.05]]
      disturbance: [1]
      disturbance_noise: 0.3
  balancer:                   # unstable: a rough gain holds it during the experiment
    C: [[1, 0, 0], [0, 1, 0]]
    offset: [0, -0.3]
    experiment: {gain: [[-0.8, 0, 0], [0, -0.8, 0]], amplitude: 0.5}
    plant:
      A: [[1.3, 0.1, 0.1], [0, 1.2, 0], [0.1, 0, 0.5]]
      B: [[1, 0], [0, 1], [0, 0]]
      E: [[0.3], [-0.2], [0]]
      x0: [0.5, 0.5, 0]
      disturbance: [-0.5]
      disturbance_noise: 0.3

graph:
  - leader -> light_puck
  - leader -> spinner
  - light_puck <-> heavy_puck
  - {from: spinner, to: balancer, weight: 2}
  - balancer -> heavy_puck
