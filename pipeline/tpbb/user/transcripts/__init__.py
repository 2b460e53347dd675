"""Writes a user's function as a transcript: the text of a program that builds it from nothing.

A transcript holds the function, the helpers that it calls and the values that they refer to. That
one text is hashed for the keys, sent to the workers, stored with the sweep, and run. The function
that the user passed is never called. So a key can't go stale: whatever the text lacks, no run sees.

Read the modules in this order:

1. `loader` runs a transcript, and defines the names that its text may call.
2. `writer` makes a transcript. A change in what it writes changes the keys of users' runs.
3. `definitions` finds a function's source, and `references` the outside names that it uses.
4. `libraries` says which parts of other packages a transcript may name.
5. `partials` makes a plain function of a `functools.partial`.
"""
