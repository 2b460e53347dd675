# From a Qualtrics export to a sweep: how much of this crowd can leaders win for "Support"?
experiment: test2
controller: mpc
cost.target: 0.4
followers:
  samples: 20000
  initial:
    kind: file
    path: survey_export.csv
    column: Q1
    weights: weight
    labels: [Strongly oppose, Oppose, Neither, Support, Strongly support]
    missing: [Don't know]
    spread: true
leaders.samples: 10000
sweep:
  leaders.mass: linspace(0, 0.3, 4)
