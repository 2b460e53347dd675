"""The figures of a sweep, drawn with matplotlib. `import tpbb` doesn't load this package.

Read the parts in this order:

1. `style`: the user's options, the shared look, and the figure class with its legend and caption.
   `layout/` fits a figure's texts to its size, and `sizing` warns of a size that is too small.
2. `labels`: the words and symbols for parameters, variables and values. `key_labels` has those
   for keys that hold a population's name, and `sides` says whose targets and controls are drawn.
3. One part for each kind of figure:
   - `response/`: a quantity against the swept dimensions, time or the state;
   - `pareto`: tracking error against control effort;
   - `effects`: each parameter's share and total of the variance;
   - `spacetime`: one point's densities and control over time;
   - `plane`: snapshots of one point whose states have several axes;
   - `animation`: one point's densities as a GIF;
   - `feedback`: slices of a feedback map.
4. `naming`: which points get a figure of their own, and what its file is called.
5. `gallery`: all the figures that suit a sweep, for `tpbb plot` and the report.
6. `single`: one figure of a gallery, for `dataset.tpbb.plot`.
"""

from tpbb.analysis.figures.backend import import_matplotlib

import_matplotlib()
