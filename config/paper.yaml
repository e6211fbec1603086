# The example of Jiao, van Waarde, Trentelman, Camlibel and Hirche: nine followers of three kinds,
# each with three recorded steps. Gains come from those data alone; `plant` is only simulated.
version: 1
name: paper
period: 0.05
tolerance: 1e-6

leader: {S: [[0, 1], [1, 0]], R: [[1, 0]], x0: [1, 1]}

types:
  a:
    C: [[1, 1]]
    D: [[2]]
    data: data/paper_a.csv
    plant: {A: [[0, 1], [1, 1]], B: [[1], [0]], x0: [1, -1]}
  b:
    C: [[-1, 1]]
    D: [[2]]
    data: data/paper_b.csv
    plant: {A: [[0, 1], [1, -1]], B: [[1], [0]], x0: [1, -1]}
  c:
    C: [[0, 1]]
    D: [[0.5]]
    data: data/paper_c.csv
    plant: {A: [[0, -1], [1, 0]], B: [[1], [0]], x0: [1, -1]}

followers:
  f1: {type: a}
  f2: {type: b}
  f3: {type: c}
  f4: {type: a}
  f5: {type: b}
  f6: {type: c}
  f7: {type: a}
  f8: {type: b}
  f9: {type: c}

graph:
  - leader -> f1
  - leader -> f9
  - f1 <-> f2
  - f2 <-> f3
  - f3 <-> f4
  - f4 <-> f5
  - f5 <-> f6
  - f6 <-> f7
  - f7 <-> f8
  - f8 <-> f9
  - f9 <-> f1
  - f7 -> f2
  - f8 -> f5
