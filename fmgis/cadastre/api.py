"""The cadastre as notebooks see it: loads, history, exports and upkeep, on GeoDataFrames."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path

import geopandas as gpd
import pandas as pd

from fmgis.areas.geometry.prepared_parcels import as_layer
from fmgis.cadastre import history
from fmgis.cadastre.attributes import Fields
from fmgis.cadastre.changes import Decision, Load, past_load
from fmgis.cadastre.history import Moment
from fmgis.cadastre.listings import load_history, parcel_history
from fmgis.cadastre.loading.inputs import Inputs, Source, ids_of
from fmgis.cadastre.loading.own_columns import keeping_own_id
from fmgis.cadastre.loading.plan import MAX_RETIRED_PERCENT, LoadRequest
from fmgis.cadastre.store import DEFAULT_SCHEMA, Store, normalise_region
from fmgis.cadastre.verdicts import GuardMode, Policy
from fmgis.cadastre.verify import Verification
from fmgis.core.path_arguments import FilePath, read_if_path
from fmgis.errors import InputError


def open_cadastre(address: FilePath, *, schema: str = DEFAULT_SCHEMA) -> "Cadastre":
    """Open a cadastre: parcels with their history, in a GeoPackage or in PostGIS.

    Nothing is read or written yet. The first load creates the file, or the schema and its tables.

    Parameters
    ----------
    address : str or path
        A file that ends in .gpkg, or `postgresql://USER@HOST/DATABASE`. Keep the password in the PGPASSWORD variable or
        the password file.
    schema : str, default "cadastre"
        In PostGIS, the schema that holds the cadastre. A GeoPackage ignores it.

    Returns
    -------
    Cadastre
        Its methods load parcels, and read their history.

    Raises
    ------
    InputError
        If the address is neither a GeoPackage's nor a database's.

    Examples
    --------
    >>> import fmgis
    >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
    >>> cadastre = fmgis.open_cadastre("outputs/cadastre_open.gpkg")
    >>> cadastre.load(parcels, region="emet", id="parcel_id")
    Load 1 of emet into cadastre_open.gpkg: 25 added, 0 changed, 0 retired, 0 unchanged, 0 rejected.
    """
    return Cadastre(Store.at(address, schema))


class Cadastre:
    """The parcels of one or more regions, with every version that they have had.

    Every change is a numbered load, which is made whole or not at all. Nothing is ever erased. GIS programs show the
    current parcels as the layer `cadastre_parcels`. Each call connects for itself, so there is nothing to close.

    Parameters
    ----------
    store : Store
        Internal. Get a `Cadastre` from `open_cadastre`.

    Examples
    --------
    >>> import fmgis
    >>> fmgis.open_cadastre("outputs/forest.gpkg")
    Cadastre(forest.gpkg)
    """

    def __init__(self, store: Store) -> None:
        self._store = store

    def __repr__(self) -> str:
        return f"Cadastre({self._store.name})"

    def load(
        self,
        parcels: gpd.GeoDataFrame | FilePath,
        *,
        region: str,
        id: str | Sequence[str],
        terrain: pd.DataFrame | FilePath | None = None,
        columns: Mapping[str, str] | None = None,
        partial: bool = False,
        max_retired_percent: float = MAX_RETIRED_PERCENT,
        dry_run: bool = False,
        source: str | None = None,
        guards: GuardMode = "warn",
        accept: str | Sequence[str] | None = None,
        decision_date: str | date | None = None,
        decision_reference: str | None = None,
    ) -> Load:
        """Load a region's parcels: add the new ones, version the changed ones, and retire those that are absent.

        Parcels are matched by their id. One whose geometry is rejected keeps the version that it has.

        Parameters
        ----------
        parcels : GeoDataFrame or path
            The parcels, in a CRS that has an EPSG code.
        region : str
            The region's name. A new name starts a new region.
        id : str or list of str
            The column that names a parcel, or several, whose values are joined by "/".
        terrain : DataFrame or path, optional
            The result of `measure_terrain`, with the parcels' index. Without it, parcels keep the statistics that they
            have.
        columns : dict, optional
            Attributes to show as columns of the map layer, as `{column: attribute}`. By default, as in the last load.
            All attributes are stored in any case.
        partial : bool, default False
            Only add and change: a parcel that is absent stays.
        max_retired_percent : float, default 10
            Refuse a load that would retire more of the region's parcels, in per cent of their number.
        source : str, optional
            What the history names as the input. By default the file's name.
        guards : {"warn", "refuse"}, default "warn"
            What to do if the load looks like a mistake, such as another region's file. `Load.guards` lists the
            findings.
        accept : str or list of str, optional
            The codes that a refusal names. Each accepts that one change, once.
        dry_run : bool, default False
            Work out the changes, and make none.
        decision_date : str or date, optional
            The day of the decision behind the load, as "2026-03-31" or "31.03.2026". The history keeps it.
        decision_reference : str, optional
            That decision's reference, such as "2026/114".

        Returns
        -------
        Load
            What the load did, or would do.

        Raises
        ------
        InputError
            If an id is missing or repeated, or a guard refuses the load. Nothing is then loaded.
        CRSError
            If the parcels have no CRS, or one without an EPSG code.
        LockedError
            If another program keeps the cadastre locked.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_load.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> parcels.loc[0, "stand_type"] = "Çkc3"
        >>> cadastre.load(parcels, region="emet", id="parcel_id", dry_run=True)
        Dry run of emet into cadastre_load.gpkg: 0 added, 1 changed, 0 retired, 24 unchanged, 0 rejected.
        """
        request = LoadRequest(
            region,
            "partial" if partial else "full",
            columns,
            max_retired_percent,
            dry_run,
            Policy.of(guards, accept),
            Decision.of(decision_date, decision_reference),
            mix_synthetic=guards == "warn",
        )
        name = Path(parcels).name if isinstance(parcels, str | os.PathLike) else "a GeoDataFrame"
        frame, statistics = read_if_path(parcels, "read_parcels", id=id), read_if_path(terrain, "read_table")
        frame = frame.compute() if hasattr(frame, "dask") else frame
        if not isinstance(frame, gpd.GeoDataFrame) or frame.columns.has_duplicates:
            raise InputError("Parcels must be a file, or a GeoDataFrame whose columns have distinct names.")
        if statistics is not None and not statistics.index.equals(frame.index):
            raise InputError("The terrain statistics must have the parcels' index, in the same order.")
        ids = [id] if isinstance(id, str) else list(id)
        frame = frame.reset_index([n for n in ids if n in frame.index.names and n not in frame.columns])
        if "parcel_id" in frame and "parcel_id" not in ids:
            frame = keeping_own_id(frame, ids_of(frame, ids, name), self._attributes_of(region))
        layer = replace(as_layer(frame.reset_index(drop=True)), id_columns=tuple(ids))
        return self._store.load(Inputs(layer, Source(source or name), lambda: statistics), request)

    def history(self, region: str | None = None, *, parcel: str | int | None = None) -> pd.DataFrame:
        """List the loads, or all that happened to one parcel. The oldest comes first.

        Parameters
        ----------
        region : str, optional
            Only this region, under all the names that it has had. By default every region.
        parcel : str or int, optional
            A parcel's id, such as "101/7".

        Returns
        -------
        DataFrame
            Each row has `load_id`, `region`, `loaded_at` (UTC), `loaded_by`, `source`, `decision_date` and
            `decision_reference`.

            - Without `parcel`, a row is a load. It has `kind` (full, partial, revert, rename or retire),
              `source_sha256`, `guards`, and the counts `added`, `changed`, `retired`, `unchanged`, `rejected` and
              `recomputed`.
            - With `parcel`, a row is an event. It has `change` and `detail` as in `Load.parcels`, `version`,
              `geodesic_m2` (the true area), `attributes` (as JSON), and `lineage`, such as "split into 32, 33".

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_history.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.history()[["load_id", "region", "kind", "added"]]
           load_id region  kind  added
        0        1   emet  full     25
        >>> cadastre.history(parcel=7)[["load_id", "change", "version"]]
           load_id change  version
        0        1  added        1
        """
        with self._store.reading() as db:
            loads = history.read_loads(db, normalise_region(region))
            return load_history(loads) if parcel is None else parcel_history(db, loads, str(parcel))

    def changes(self, load: int) -> Load:
        """Show what a past load did.

        Parameters
        ----------
        load : int
            The load's number, as `history` lists it.

        Returns
        -------
        Load
            Its counts, its changed parcels and their lineage.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_changes.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.changes(1).counts
        {'added': 25, 'changed': 0, 'retired': 0, 'unchanged': 0, 'rejected': 0}
        """
        with self._store.reading() as db:
            return past_load(db, load)

    def export(
        self, region: str | None = None, *, as_of: Moment | None = None, load: int | None = None, figures: bool = True
    ) -> gpd.GeoDataFrame:
        """Read a region's parcels with their surveyed coordinates, as they are now or as they were.

        Parameters
        ----------
        region : str, optional
            It may be left out if the cadastre has only one.
        as_of : str, date or datetime, optional
            At the end of this day, or at this time. A time without a zone is this computer's.
        load : int, optional
            Just after this load. Give either this or `as_of`.
        figures : bool, default True
            Include the areas, the status, the terrain statistics and the version.

        Returns
        -------
        GeoDataFrame
            `parcel_id` and the layer's own attributes, in the CRS in which they were loaded. With `figures`, also
            `geodesic_m2` (the true area), `grid_m2`, `status`, `note`, the terrain statistics of `measure_terrain`,
            `parcel_version`, and `load_id`, the load that made that version.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_export.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.export(load=1)[["parcel_id", "name", "parcel_version"]].head(2)
          parcel_id        name  parcel_version
        0         1    Çamlıbel               1
        1         2  Gökçepınar               1
        """
        state = history.single_region(self._store.states(region, as_of, load), self._store.name)
        return self._store.layer(state, figures).compute()

    def revert(
        self,
        load: int,
        *,
        region: str | None = None,
        dry_run: bool = False,
        decision_date: str | date | None = None,
        decision_reference: str | None = None,
    ) -> Load:
        """Return a region to its state after an earlier load.

        This is a new load, so nothing is erased. The region keeps the name that it has now.

        Parameters
        ----------
        load : int
            The number of the load to return to.
        region : str, optional
            By default, that load's region.
        dry_run : bool, default False
            Work out the changes, and make none.
        decision_date : str or date, optional
            The day of the decision behind the load, as "2026-03-31" or "31.03.2026". The history keeps it.
        decision_reference : str, optional
            That decision's reference, such as "2026/114".

        Returns
        -------
        Load
            What the load did, or would do.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_revert.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.load(parcels[:24], region="emet", id="parcel_id").retired
        1
        >>> cadastre.revert(1)
        Load 3 of emet into cadastre_revert.gpkg: 1 added, 0 changed, 0 retired, 24 unchanged, 0 rejected.
        """
        return self._store.revert(load, region, Decision.of(decision_date, decision_reference), dry_run)

    def rename_region(
        self,
        region: str,
        new_name: str,
        *,
        dry_run: bool = False,
        decision_date: str | date | None = None,
        decision_reference: str | None = None,
    ) -> Load:
        """Give a region another name.

        This is a load that changes no parcel. The region's history goes with it.

        Parameters
        ----------
        region : str
            Its name until now.
        new_name : str
            Its name from now on. No other region may have it, unless that one is retired.
        dry_run : bool, default False
            Work out the changes, and make none.
        decision_date : str or date, optional
            The day of the decision behind the load, as "2026-03-31" or "31.03.2026". The history keeps it.
        decision_reference : str, optional
            That decision's reference, such as "2026/114".

        Returns
        -------
        Load
            What the load did, or would do.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_rename.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.rename_region("emet", "hisarcık")
        Load 2 of hisarcık into cadastre_rename.gpkg: 0 added, 0 changed, 0 retired, 25 unchanged, 0 rejected.
        """
        return self._store.rename_region(region, new_name, Decision.of(decision_date, decision_reference), dry_run)

    def retire_region(
        self,
        region: str,
        *,
        dry_run: bool = False,
        decision_date: str | date | None = None,
        decision_reference: str | None = None,
    ) -> Load:
        """Retire all the parcels of a region.

        This is a load: the history stays, and `revert` brings the parcels back.

        Parameters
        ----------
        region : str
            The region's name.
        dry_run : bool, default False
            Work out the changes, and make none.
        decision_date : str or date, optional
            The day of the decision behind the load, as "2026-03-31" or "31.03.2026". The history keeps it.
        decision_reference : str, optional
            That decision's reference, such as "2026/114".

        Returns
        -------
        Load
            What the load did, or would do.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_retire.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.retire_region("emet", decision_reference="2026/114").retired
        25
        """
        return self._store.retire_region(region, Decision.of(decision_date, decision_reference), dry_run)

    def verify(self, *, repair: bool = False) -> Verification:
        """Check the history, and the map layer against it.

        Every version of every parcel is measured again, so this takes a while in a large cadastre.

        Parameters
        ----------
        repair : bool, default False
            Rebuild a damaged map layer from the history. If the history is damaged too, nothing is changed.

        Returns
        -------
        Verification
            The faults. It is true if there are none.

        Examples
        --------
        >>> import fmgis
        >>> parcels = fmgis.read_parcels("data/regions/sample/parcels.gpkg")
        >>> cadastre = fmgis.open_cadastre("outputs/cadastre_verify.gpkg")
        >>> first = cadastre.load(parcels, region="emet", id="parcel_id")
        >>> cadastre.verify().ok
        True
        """
        return self._store.verify(repair=repair)

    def _attributes_of(self, region: str) -> Fields | None:
        with self._store.reading(may_be_absent=True) as db:
            state = history.named(history.latest_states(db), str(normalise_region(region)))
        return state.mapping.fields if state else None
