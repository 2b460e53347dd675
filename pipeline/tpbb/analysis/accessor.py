"""The accessor `dataset.tpbb`: what `tpbb query`, `tpbb plot` and `tpbb export` do, from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
lazy from matplotlib.figure import Figure

from tpbb.analysis.measures.base import Near
from tpbb.analysis.statistics import CONFIDENCE
from tpbb.errors import InputError
lazy from tpbb.analysis.convergence import converged_rows
lazy from tpbb.analysis.dataset.crowd import Crowd
lazy from tpbb.analysis.dataset.points import with_replicas
lazy from tpbb.analysis.dataset.rivals import warn_of_regret
lazy from tpbb.analysis.dataset.selection import Where
lazy from tpbb.analysis.effects import effects
lazy from tpbb.analysis.export import export
lazy from tpbb.analysis.figures.gallery import Gallery
lazy from tpbb.analysis.figures.single import one_figure
lazy from tpbb.analysis.figures.style import PlotOptions
lazy from tpbb.analysis.measures.clusters import final_clusters
lazy from tpbb.analysis.measures.near_target import near_target, time_to_target
lazy from tpbb.analysis.measures.settling import settled
lazy from tpbb.analysis.measures.user import RunFunction
lazy from tpbb.analysis.measures.wasserstein import wasserstein
lazy from tpbb.analysis.pareto import pareto_front
lazy from tpbb.analysis.quantities import resolve, user_measures
lazy from tpbb.analysis.query import query
lazy from tpbb.analysis.thresholds import search_rows

#: The most rows, one for each point, in a figure of densities.
_MAX_DENSITY_ROWS = 6
#: The most points that are looked at for any other kind of figure.
_MAX_POINTS = 1000


@xr.register_dataset_accessor("tpbb")
class Accessor:
    """Tables, figures and measures of a sweep, which every dataset has as `ds.tpbb`.

    The methods work on a sweep, on any selection from one, and on a single run. A *point* is one
    combination of the swept values, and a *run* is one replica of a point. The *crowd* is the
    followers and each population with `others.NAME.crowd=true`, weighted by mass. Where all of that
    has no mass, it is the leaders.

    In the examples, `ds` is a sweep with five replicas over `cost.gamma=0.1,1,10` and
    `controller=none,bellman`, as `tpbb.sweep` or `tpbb.open_sweep` returns it.

    Examples
    --------
    >>> ds["cost"].dims
    ('cost_gamma', 'controller', 'replica')
    >>> len(ds.tpbb.query())
    6
    >>> len(ds.sel(controller="bellman").tpbb.query())
    3
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def query(
        self,
        *variables: str | RunFunction,
        where: Where | None = None,
        baseline: Where | None = None,
        best: bool = False,
        converged: bool = False,
        confidence: float = CONFIDENCE,
        radius: float = Near.radius,
        share: float = Near.share,
    ) -> pd.DataFrame:
        """Tabulate statistics over the replicas, with a row for each point.

        Parameters
        ----------
        *variables : str or function
            Numbers that are stored for each run, such as "control_effort", or measures, such as
            "final_clusters". `tpbb query --help` lists the measures. The default is "cost".
            Your own measure is a function, or its dotted path. It gets one run, as
            `tpbb.simulate` returns it, and gives one number.
        where : mapping, optional
            The points to keep. Each dimension's name or key has a value, a bound such as ">0.2",
            or a list of those.
        baseline : mapping, optional
            One value of a swept dimension, such as ``{"controller": "none"}``. Differences from
            the points with that value are added, and are taken replica by replica.
        best : bool, default False
            Keep only the best point in the first variable, and those that can't be told from it.
        converged : bool, default False
            Extrapolate over the dimension `refinement`. Each point of the other dimensions gets
            NAME_limit, NAME_error, NAME_order and NAME_verdict, and with a baseline the same for
            NAME_diff. The error covers both the engine's bias and sampling.
        confidence : float, default 0.95
            The level of the intervals. Those of counts and shares stay in their range.
        radius : float, default 0.1
            The distance within which an agent is near the target, in the state's units.
        share : float, default 0.5
            The share of the crowd that "time_to_target" waits for.

        Returns
        -------
        pandas.DataFrame
            The point's parameters, the counts `n`, `failed` and `pending` of its replicas, and
            NAME_mean, NAME_std, NAME_ci_low and NAME_ci_high for each variable. A baseline adds
            the same for NAME_diff, and `best` adds NAME_behind. If controllers are swept,
            `cost_gap` is the relative excess over the best one's cost.

        Raises
        ------
        InputError
            If a variable, dimension or value is unknown. The message lists the valid ones. Also
            if a function of yours fails on some run, or has a name that is taken.

        Examples
        --------
        >>> rows = ds.tpbb.query("cost", where={"cost.gamma": "<5", "controller": "bellman"})
        >>> rows[["cost_gamma", "controller", "n"]]
           cost_gamma controller  n
        0         0.1    bellman  5
        1         1.0    bellman  5

        At the lowest price of control, the feedback beats no control beyond the noise:

        >>> cheap = ds.sel(cost_gamma=0.1)
        >>> rows = cheap.tpbb.query(baseline={"controller": "none"}).set_index("controller")
        >>> print(rows.loc["bellman", "cost_diff_ci_high"] < 0)
        True
        >>> cheap.tpbb.query(best=True)["controller"].tolist()
        ['bellman']

        A measure of your own gets columns under its name:

        >>> def polarisation(run):
        ...     return float(run["var_followers"].isel(t=-1))
        >>> print((ds.tpbb.query(polarisation)["polarisation_mean"] < 0.1).all())
        True

        The cost without the engine's bias comes from three levels of refinement:

        >>> import tpbb
        >>> model = "engine=mean_field", "controller=none", "mean_field.particles=20"
        >>> levels = tpbb.sweep(*model, "refinement=0,1,2", "cluster=serial", "output=levels")
        >>> levels.tpbb.query(converged=True)[["cost_limit", "cost_verdict"]].round(4)
           cost_limit  cost_verdict
        0      1.4126  extrapolated
        """
        if converged and best:
            raise InputError("best and converged can't be combined")
        dataset = with_replicas(self._dataset)
        warn_of_regret(dataset, where, baseline)
        if converged:
            return converged_rows(
                dataset,
                variables or ["cost"],
                where=where,
                baseline=baseline,
                confidence=confidence,
                near=Near(radius, share),
            )
        return query(
            dataset,
            variables or ["cost"],
            where=where,
            baseline=baseline,
            best=best,
            confidence=confidence,
            near=Near(radius, share),
        )

    def pareto(self, *, confidence: float = CONFIDENCE) -> pd.DataFrame:
        """Tabulate the points that no other beats in both control effort and tracking error.

        Neither `control_effort` nor `tracking_followers` depends on the cost's weights, so this is
        the fair way to compare points across those.

        Parameters
        ----------
        confidence : float, default 0.95
            The level of the intervals. The front itself is found from the means.

        Returns
        -------
        pandas.DataFrame
            The rows of `query` for those two variables that lie on the front, by rising effort.

        Raises
        ------
        InputError
            If the followers, with all their classes, have no mass at some point.

        Examples
        --------
        The cheaper control is, the more of it is used:

        >>> front = ds.sel(controller="bellman").tpbb.pareto()
        >>> front["cost_gamma"].tolist()
        [10.0, 1.0, 0.1]
        """
        warn_of_regret(self._dataset)
        return pareto_front(with_replicas(self._dataset), confidence)

    def effects(
        self,
        variable: str | RunFunction = "cost",
        *,
        confidence: float = CONFIDENCE,
        radius: float = Near.radius,
        share: float = Near.share,
    ) -> pd.DataFrame:
        """Tabulate each parameter's part in the variance among the points' means.

        Its share is the first-order Sobol index, Var E[mean | parameter] / Var mean. Its total adds
        its interactions with others. A full grid gives both exactly, and Saltelli's samples give
        estimates. Any other points give only rough shares, with a warning.

        Parameters
        ----------
        variable : str or function, default "cost"
            A stored number or a measure, as in `query`.
        confidence : float, default 0.95
            The level of the intervals. A grid's come from its replicas, and those of Saltelli's
            samples from a bootstrap.
        radius : float, default 0.1
            The distance within which an agent is near the target, in the state's units.
        share : float, default 0.5
            The share of the crowd that "time_to_target" waits for.

        Returns
        -------
        pandas.DataFrame
            The columns `parameter`, `share` and `total`, and the ends of their intervals, such as
            `total_ci_low`. The largest share comes first, and the last row has what the shares
            leave unexplained. Saltelli's samples have such rows for each value of any further axes.

        Raises
        ------
        InputError
            If the variable is the same at all points.

        Examples
        --------
        >>> ds.tpbb.effects("tracking_followers")["parameter"].tolist()
        ['controller', 'cost_gamma', 'interactions and noise']
        """
        warn_of_regret(self._dataset)
        return effects(with_replicas(self._dataset), variable, Near(radius, share), confidence)

    def search(self, *measures: str | RunFunction, confidence: float = CONFIDENCE) -> pd.DataFrame:
        """Tabulate the thresholds that the sweep's searches have found. This simulates nothing.

        Parameters
        ----------
        *measures : function or str
            Your own measures that the searches' conditions are about, or their dotted paths. A
            stored sweep's word alone never makes a function run.
        confidence : float, default 0.95
            A value counts as on one side of the threshold if its whole interval at this
            level does.

        Returns
        -------
        pandas.DataFrame
            A row for each search at each point of the other dimensions. The condition `until`
            changes between the values `low` and `high` of `key`, and `holds` "above" or "below"
            them. `verdict` is "found" or says what went wrong, and `runs` counts the runs.

        Raises
        ------
        InputError
            If these points have no search. A study asks for one under `search`.

        Examples
        --------
        What mass do the leaders need to pull the followers' mean beyond 0.3?

        >>> import tpbb
        >>> search = {"key": "leaders.mass", "low": 0.1, "high": 2, "tolerance": 0.2}
        >>> search["until"] = "final_mean_followers > 0.3"
        >>> model = "engine=mean_field", "controller=none", "horizon=1"
        >>> searched = tpbb.sweep({"search": search}, *model, "cluster=serial", "output=pull")
        >>> searched.tpbb.search()[["low", "high", "holds", "verdict"]].round(1)
           low  high  holds verdict
        0  0.8   0.9  above   found
        """
        named = user_measures(resolve(self._dataset, measures))
        warn_of_regret(self._dataset)
        return search_rows(with_replicas(self._dataset), confidence, named)

    def plot(
        self,
        kind: str = "sweep",
        var: str | RunFunction | None = None,
        *,
        where: Where | None = None,
        baseline: Where | None = None,
        converged: bool = False,
        x: str | None = None,
        hue: str | None = None,
        col: str | None = None,
        row: str | None = None,
        labels: Mapping[str, str] | None = None,
        title: str | None = None,
        size: tuple[float, float] | None = None,
        radius: float = Near.radius,
        share: float = Near.share,
        feedback: Any = None,
    ) -> Figure:
        """Draw one of the figures of `tpbb plot`.

        Parameters
        ----------
        kind : str, default "sweep"
            What to draw:

            - "sweep": the variable against the swept dimensions, in the form that suits them.
              "lines" and "heatmap" ask for one form.
            - "series": the variable over time, with a curve for each point.
            - "final": the crowd's last density at each point.
            - "search": a search's thresholds against the other dimensions. Without any, the
              searched variable against the searched key, with the threshold marked.
            - "pareto": tracking error against control effort, with the front.
            - "effects": each parameter's share and total of the variable's variance.
            - "densities": the densities and the control over time, for up to six points.
            - "plane": snapshots of one point whose states have several axes.
            - "feedback": slices of the map that is given as `feedback`.
        var : str or function, optional
            A stored variable or a measure, as in `query`. The default is "cost", or "wasserstein"
            for a series.
        where : mapping, optional
            The points to keep, as in `query`.
        baseline : mapping, optional
            Draw differences from the points with this value, replica by replica, as in `query`.
        converged : bool, default False
            Draw the limits over `refinement`, with their errors, as in `query`. The kind "levels"
            shows each level beside its limit.
        x, hue, col, row : str, optional
            The dimensions that go across, into colours (or up a heat map), and into columns and
            rows of panels. Those that aren't given are chosen to suit the sweep.
        labels : mapping, optional
            Your own texts for dimensions, variables and values. They may hold $maths$.
        title : str, optional
            Your own text in place of the caption. It may be empty.
        size : (float, float), optional
            The exact width and height in inches. A size that can't hold the figure's panels gives a
            warning, which names one that can.
        radius : float, default 0.1
            The distance within which an agent is near the target, in the state's units.
        share : float, default 0.5
            The share of the crowd that "time_to_target" waits for.
        feedback : Feedback, optional
            The point's map, from `tpbb.open_feedback`. Only the kind "feedback" needs it.

        Returns
        -------
        matplotlib.figure.Figure
            A figure that pyplot doesn't manage. It shows itself in a notebook.

        Raises
        ------
        InputError
            If a name is unknown, or if the points give no figure of this kind, or several.

        Examples
        --------
        >>> figure = ds.tpbb.plot(labels={"cost_gamma": "price"}, size=(3.4, 2.4))
        >>> figure.axes[0].get_xlabel()
        'price'
        >>> figure.savefig("cost.pdf")

        This has a panel for each price, and a curve for each controller:

        >>> figure = ds.tpbb.plot("series", "mean_followers", hue="controller", col="cost_gamma")
        >>> len(figure.axes)
        3
        """

        def read_map(key: str, state: float) -> xr.Dataset | None:
            """Return slices through `state` of the user's `feedback`, if it is the map `key`."""
            # Where rivals plan, the leaders' map is one part of the solution.
            of_leaders = getattr(feedback, "parts", {}).get("leaders", feedback)
            if getattr(feedback, "key", None) == key and hasattr(of_leaders, "_slices_through"):
                return of_leaders._slices_through(state)
            return None

        options = PlotOptions(
            x=x, hue=hue, col=col, row=row, labels=labels or {}, title=title, size=size
        )
        gallery = Gallery(
            with_replicas(self._dataset),
            read_map,
            limit=_MAX_DENSITY_ROWS if kind == "densities" else _MAX_POINTS,
            variables=resolve(self._dataset, [var] if var else []),
            near=Near(radius, share),
            where=where or {},
            baseline=baseline or {},
            converged=converged or kind == "levels",
            options=options,
        )
        warn_of_regret(gallery.whole, where, baseline)
        return one_figure(gallery, kind)

    def crowd(self) -> xr.Dataset:
        """Pool the followers and their further classes into the crowd that the measures are about.

        A run stores each population apart, so `mean_followers` leaves the other classes out. On a
        circle the classes' means are pooled the short way round, also across the seam.

        Returns
        -------
        xarray.Dataset
            The crowd's `mass` at each point, and each run's `final_mean` and `final_var`. A sweep
            with series also gives `mean`, `var` and `density`, which integrates to the mass.
            Several axes add `joint` and `distance`. The values are lazy where the sweep's are.

        Examples
        --------
        A quarter of this crowd stands at 0.8, and the rest starts evenly on [-1, 1]:

        >>> import tpbb
        >>> firm = tpbb.Other(mass=1 / 3, crowd=True, initial={"kind": "point", "value": 0.8})
        >>> model = tpbb.Scenario(engine="mean_field", controller="none", horizon=0.1)
        >>> crowd = tpbb.simulate(model.updated({"others": {"firm": firm}})).tpbb.crowd()
        >>> round(float(crowd["mean"].sel(t=0)), 3)
        0.2
        >>> ds.tpbb.crowd()["density"].dims
        ('cost_gamma', 'controller', 'replica', 't', 'x')
        """
        return Crowd(self._dataset).as_dataset()

    def settled(self) -> xr.DataArray:
        """Tell for each run whether its crowd has come to rest by the end.

        A crowd is still moving if, in the last quarter of the run, it steadily covered more than a
        twentieth of all its way. Its final state is then only a snapshot.

        Returns
        -------
        xarray.DataArray
            For each run, 1 if the crowd is at rest, 0 if it still moves, and NaN without series.

        Examples
        --------
        Without control, the followers are still on their way to the leaders:

        >>> ds.sel(cost_gamma=1, controller="none").tpbb.settled().values
        array([0., 0., 0., 0., 0.])
        """
        return settled(self._dataset)

    def near_target(self, *, radius: float = Near.radius) -> xr.DataArray:
        """Compute the share of the crowd that is near the target, over time.

        The share comes from the recorded histogram, within the bounds that the exact mean and
        variance put on it. A warning says where the bins leave it in doubt by more than 0.05.

        Parameters
        ----------
        radius : float, default 0.1
            The distance within which an agent is near the target, in the state's units.

        Returns
        -------
        xarray.DataArray
            A share from 0 to 1 for each run and each time `t`.

        Examples
        --------
        The followers start evenly on [-1, 1], so about half are within 0.5 of the target:

        >>> share = ds.tpbb.near_target(radius=0.5)
        >>> share.dims
        ('cost_gamma', 'controller', 'replica', 't')
        >>> round(float(share.sel(t=0).mean()), 1)
        0.5
        """
        return near_target(self._dataset, Near(radius))

    def time_to_target(
        self, *, radius: float = Near.radius, share: float = Near.share
    ) -> xr.DataArray:
        """Find the first recorded time at which a given share of the crowd is near the target.

        Parameters
        ----------
        radius : float, default 0.1
            The distance within which an agent is near the target, in the state's units.
        share : float, default 0.5
            The share of the crowd to wait for.

        Returns
        -------
        xarray.DataArray
            A time for each run. It is NaN for a run that never gets there.

        Examples
        --------
        Only under control do nine in ten followers come within 0.5 of the target:

        >>> times = ds.sel(cost_gamma=0.1).tpbb.time_to_target(radius=0.5, share=0.9)
        >>> times.notnull().all("replica").to_pandas().to_dict()
        {'none': False, 'bellman': True}
        """
        return time_to_target(self._dataset, Near(radius, share))

    def wasserstein(self) -> xr.DataArray:
        """Compute the 2-Wasserstein distance from the crowd to the target, over time.

        This is the agents' root mean square distance to the target. It is exact from the moments,
        except for a crowd that is spread round a circle, where it comes from the histogram.

        Returns
        -------
        xarray.DataArray
            A distance in the state's units for each run and each time `t`.

        Examples
        --------
        >>> distance = ds.sel(cost_gamma=0.1, controller="bellman").tpbb.wasserstein()
        >>> bool((distance.isel(t=-1) < distance.isel(t=0)).all())
        True
        """
        return wasserstein(self._dataset)

    def clusters(self) -> xr.Dataset:
        """Find the clusters of each run's crowd at its last frame, on a line or in the plane.

        A cluster is a narrow peak of the density that sampling noise doesn't explain. For those of
        an earlier time, select the frames up to it, as in ``ds.sel(t=slice(0, 1))``.

        Returns
        -------
        xarray.Dataset
            The `count` of each run's clusters, which is 0 for a spread-out crowd. Along `cluster`
            lie the `position` and `share` of the first 20. A share is the cluster's own part of the
            whole crowd, so the shares need not add up to 1.

        Raises
        ------
        InputError
            If the states have more than two axes, or the sweep has no series.

        Examples
        --------
        The followers start spread out, and end in one cluster:

        >>> run = ds.sel(cost_gamma=1, controller="none", replica=0)
        >>> int(run.sel(t=[0]).tpbb.clusters()["count"])
        0
        >>> clusters = run.tpbb.clusters()
        >>> int(clusters["count"]), round(float(clusters["share"][0]), 1)
        (1, 1.0)
        """
        return final_clusters(self._dataset)

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the sweep to one file. An older file is replaced only by a complete new one.

        Parameters
        ----------
        path : str or path-like
            A name that ends in ".nc" gets the whole dataset as NetCDF. One that ends in ".csv"
            gets a row for each run, with its single numbers.

        Returns
        -------
        pathlib.Path
            The path of the file.

        Raises
        ------
        InputError
            If the name has another ending, or its folder doesn't exist.

        Examples
        --------
        >>> import pandas as pd
        >>> len(pd.read_csv(ds.tpbb.export("runs.csv")))
        30
        """
        return export(with_replicas(self._dataset), Path(path).expanduser())
