# Noisy plants collect their own data. With a `noise_bound` the verdict can be `certified`; without
# one it is `estimated`. An internal model, on by default for noisy data, removes the error that
# the imperfect fit would leave. What remains is the noise itself, hence the tolerance.
version: 1
name: noisy
period: 0.05
tolerance: 0.02

leader: {circle: {radius: 1, speed: 0.5}}

followers:
  certain:                    # unstable, with process noise
    C: [[1, 0], [0, 1]]
    design: {noise_bound: 0.003}      # on the length of the noise vector: six standard deviations
    experiment: {state_bound: 5}
    plant:
      A: [[1.05, 0.2], [-0.1, 0.9]]
      B: [[0.5, 0], [0.1, 0.4]]
      process_noise: 0.0005
  puck:                       # a noisy sensor, and limited inputs
    C: [[1, 0, 0, 0], [0, 1, 0, 0]]
    offset: [0.4, 0]
    input_limits: 1
    plant:
      A: [[1, 0, 0.05, 0], [0, 1, 0, 0.05], [0, 0, 0.9, 0], [0, 0, 0, 0.9]]
      B: [[0, 0], [0, 0], [0.5, 0], [0, 0.5]]
      measurement_noise: 0.001
  drifter:                    # both noises, and a constant drift that nobody measures
    C: [[1, 0], [0, 1]]
    offset: [-0.4, 0]
    design: {affine: true}
    plant:
      A: [[0.9, 0.05], [0, 0.8]]
      B: [[0.3, 0], [0, 0.6]]
      bias: [0.02, -0.05]
      process_noise: 0.001
      measurement_noise: 0.0005

graph:
  - leader -> certain
  - certain <-> puck
  - puck <-> drifter
  - leader -> drifter
