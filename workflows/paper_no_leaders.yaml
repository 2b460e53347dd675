# The paper's Test 2 with followers who ignore the leaders. They split into clusters.
experiment: test2
controller: none
kernel.fl.name: zero
