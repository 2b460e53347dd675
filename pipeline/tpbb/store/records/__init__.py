"""The records of a sweep: what was asked for, and the runs that have been stored.

Read the modules in this order. What was asked for:

- `columns`: `Column`, a table's column that keeps each distinct value once.
- `points`: `Point`, one combination of settings, and `Points`, a table of them.
- `manifest`: `Entry`, the points that one `Launch` asked for, and `Manifest`, all entries together.
- `inputs`: the copies of the functions and laws that launches read.

What has been computed:

- `packs`: `RunRecord`, one stored run, and `Pack`, a file of them.
- `runs`: `Runs`, the index that says where each stored run is.
- `finder`: `Finder`, which looks the runs of some points up in that index, and gives their status.

The folder as a whole:

- `manifest_file`: `manifest.json`, which says which entries and packs count.
- `contents`: `read_contents`, which reads one consistent state of the folder.
- `writer`: `Writer`, which makes every change to the records.

What the user must be told about the records:

- `losses`: runs that were stored, and are now missing or damaged.
- `scenarios`: the scenario of a stored point, rebuilt without running the user's code.
- `retirement`: the points whose results a later release has corrected.
"""
