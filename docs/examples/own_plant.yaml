# The fleet for own_plant.py: a follower with neither `plant` nor `robot`.
version: 1
name: own_plant
period: 0.05
leader: {point: [2]}
followers:
  motor: {C: [[1]], inputs: 1, input_limits: 5}
graph: [leader -> motor]
