"""The mathematics that users bring: expressions in text, and functions in Python.

For expressions, read in this order:

1. `vocabulary` has the few functions that work both on arrays and in compiled code.
2. `expressions` turns a text into a function, and allows nothing but mathematics in it.
3. `formulas` wraps a number or an expression in x, t and target, such as a drift or a loss.

For Python functions, which serve as kernels or controllers:

1. `importing` finds a function by its dotted path. The analysis finds users' measures with it too.
2. `functions` has `UserFunction`, which keys, stores and copies a function.
3. `transcripts/` writes a function down as text, and builds it again from that.
4. `roles` says how a kernel's copy differs from a controller's.
5. `seeding` gives a controller the random numbers of its run.
"""
