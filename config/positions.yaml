# Followers that measure their position only. Nobody tells them that they have a velocity too: each
# finds that in its own experiment, and its controller gets an observer.
version: 1
name: positions
period: 0.05
tolerance: 0.02

leader: {S: [[0.9998, -0.02], [0.019998, 0.9998]], R: [[1, 0]], x0: [1, 0]}    # a slow wave

followers:
  cart:                       # a mass without friction, and an exact encoder
    plant:
      A: [[1, 0.05], [0, 1]]
      B: [[0.00125], [0.05]]
      H: [[1, 0]]             # what it measures; C is then the identity
  slide:                      # friction, a noisy sensor and a limited force
    offset: [0.5]
    input_limits: 4
    design: {settling_time: 3, delay_margin: 0.1}
    plant:
      A: [[1, 0.0476], [0, 0.905]]
      B: [[0.0024], [0.095]]
      H: [[1, 0]]
      measurement_noise: 0.0005
  pendulum:                   # upside down, so its experiment ends an episode before it has fallen
    experiment: {state_bound: 0.5}
    plant:
      A: [[1.005, 0.0501], [0.2003, 1.005]]
      B: [[0.005], [0.2003]]
      H: [[1, 0]]
      measurement_noise: 0.0002

graph:
  - leader -> cart
  - cart <-> slide
  - slide <-> pendulum
