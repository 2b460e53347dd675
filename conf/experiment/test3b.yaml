# @package _global_
# Test 3b: followers repel each other, and leaders attract them.
defaults:
  - test3a

kernel:
  ff: {strength: -1.0}
  fl: {strength: 1.0}
