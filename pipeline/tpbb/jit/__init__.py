"""The tools with which tpbb's fast loops are written and compiled by Numba. It holds no model.

Read `decorators` first, since every compiled function carries one of them:

    @compiled    a loop that Python calls. Use this one unless you have a reason not to.
    @inlined     a small helper of a hot loop, which is copied into its callers
    @inner       a larger part of a loop, which only compiled code calls
    @frequent    such a part that is called very often, and that allocates no array
    @allocating  a part that a frequent one calls, and that does allocate
    @jitable     a formula that Python calls on arrays, and that loops inline
    @summing     like @compiled, but its sums may be reordered, so that they vectorise

Its `c_function` compiles a kernel or a formula into a loop that others call by its address.

The other modules can be read when a loop uses them.

Threads
    threads      the ThreadPool, whose threads share one solve or one run
    waiting      locks, and how a thread waits for another
    intrinsics   atomic counters by which threads coordinate, and other machine operations

Processes
    coordination   locks by which processes that share the disk cache compile each loop once

Data
    random       random numbers that don't depend on the order of work, shuffles and gathers
    blocks       copies between a population's points and the blocks whose loops vectorise
    states       one agent's state, as a number or a tuple, for kernels in any dimension

Arithmetic
    elementary   exp, log and powers that vectorise
    single_precision   all the functions of expressions, in single precision, for the planner
    simd         vectors of two doubles, for interpolation

`internals/` has every use of Numba's private names, including the disk cache of compiled code.

Whether a loop vectorises can turn on a small edit. Compiled code in tpbb therefore has some habits
that plain Python would not. It casts indices to `np.uintp`, which spares Numba's check for negative
ones. It slices an array before a loop and counts from 0, for the same reason. And it copies arrays
in explicit loops, which compile and run faster than assignments to slices.
"""
