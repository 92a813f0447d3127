"""A store of either kind: opening it, and the transactions on it."""

import os
import tempfile
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache, partial
from pathlib import Path
from typing import Self

from fmgis.cadastre import history
from fmgis.cadastre.backends.addresses import database_name, is_postgres, server_digest
from fmgis.cadastre.backends.base import Database, number_list, require_text, shorten_name
from fmgis.cadastre.changes import Decision, Load, past_load
from fmgis.cadastre.history import Moment, Reading, RegionState
from fmgis.cadastre.last_load import KnownLoad
from fmgis.cadastre.loading import map_layer, regions, sample
from fmgis.cadastre.loading.diff import Current
from fmgis.cadastre.loading.guards import judged
from fmgis.cadastre.loading.inputs import Inputs
from fmgis.cadastre.loading.merge import apply_plan
from fmgis.cadastre.loading.plan import LoadPlan, LoadRequest, make_plan
from fmgis.cadastre.loading.prepare import PreparedLoad, prepare_load, prepare_revert
from fmgis.cadastre.schema import identity, is_outdated, loads_table, migrate, stored_version
from fmgis.cadastre.verdicts import Finding, announce
from fmgis.cadastre.verify import Verification, verify
from fmgis.core import atomic_files
from fmgis.core.digests import digest_of
from fmgis.core.notices import Notice, log, post
from fmgis.core.partitions import PartitionedLayer
from fmgis.core.path_arguments import FilePath
from fmgis.errors import InputError
from fmgis.messages import tr

DEFAULT_SCHEMA = "cadastre"


@dataclass(frozen=True)
class Store:
    """It holds no connection between calls, so it can travel to a task. `name` is safe to show.

    `memory` is the file that remembers its last load: beside a GeoPackage, and for a database in the project's folder.
    """

    name: str
    address: str = field(repr=False)
    schema: str
    memory: Path | None

    @classmethod
    def at(cls, address: FilePath, schema: str = DEFAULT_SCHEMA, project: Path | None = None) -> Self:
        """Without a `project`, a database is remembered if a pipeline has begun that, here or in a folder above."""
        address = os.fspath(address)
        if is_postgres(address):
            if schema.startswith("pg_") or schema == "$user":
                raise InputError("PostgreSQL reserves the schema name {schema!r}. Choose another.", schema=schema)
            schema = shorten_name(schema, "schema")
            file = f".cadastre-{server_digest(address, schema)[:8]}.last-load"
            near = (folder / file for folder in (Path.cwd(), *Path.cwd().parents))
            memory = project / file if project else next(filter(os.path.isfile, near), None)
            return cls(f"{database_name(address)} (schema {schema})", address, schema, memory)
        if "://" in address or not address.lower().endswith(".gpkg"):  # not quoted, for it may hold a password
            raise InputError(
                "A cadastre is a file that ends in .gpkg, or a database at postgresql://USER@HOST/DATABASE."
            )
        path = Path(os.path.expanduser(address)).absolute()  # noqa: PTH111  (Path's raises for "~$a")
        return cls(path.name, str(path), schema, path.with_name(f".{path.name}.last-load"))

    def load(
        self,
        inputs: Inputs,
        request: LoadRequest,
        *,
        scratch: Path | None = None,
        before_writing: Callable[[], object] = lambda: None,
        before_commit: Callable[[], None] = lambda: None,
    ) -> Load:
        """Load a layer of any size. Both hooks may raise, and so cancel the load.

        `before_writing` is called once, when the load is prepared, and before the store is created or locked.
        """
        request = replace(request, region=str(normalise_region(request.region)))
        if not 0 <= request.max_retired_percent <= 100:
            raise InputError(
                "max_retired_percent cannot be {percent}. Give 0 to 100.", percent=request.max_retired_percent
            )
        if not inputs.layer.id_columns:
            raise InputError("A cadastre needs to know which column names a parcel. Give it as the id.")
        prepare = partial(prepare_load, inputs, is_partial=request.kind == "partial")
        return self._prepare_and_merge(prepare, request, scratch, cache(before_writing), before_commit)

    def revert(self, load: int, region: str | None, decision: Decision, dry_run: bool) -> Load:
        with self.reading() as db:
            then, now = history.then_and_now(db, normalise_region(region), load)
        request = LoadRequest(
            now.region, "revert", then.mapping.columns, dry_run=dry_run, decision=decision, region_id=now.region_id
        )
        return self._prepare_and_merge(partial(prepare_revert, then), request)

    def refuse_to_start_in(self, inputs: list[Path]) -> None:
        """A file that holds both the parcels and a cadastre already is somebody's routine, and goes on."""
        path = Path(self.address)
        if not is_postgres(self.address) and path.exists() and any(map(path.samefile, inputs)):
            with self.reading(may_be_absent=True) as db:
                if not stored_version(db):
                    raise InputError(
                        "{file} is the input. Give the cadastre a file of its own, with `--to`.", file=self.name
                    )

    def rename_region(self, region: str, new_name: str, decision: Decision, dry_run: bool) -> Load:
        old, new = str(normalise_region(region)), str(normalise_region(new_name))
        with self._remembering(), self.reading() if dry_run else self._writing() as db:
            return regions.rename_region(db, old, new, decision, dry_run)

    def retire_region(self, region: str, decision: Decision, dry_run: bool) -> Load:
        with self._remembering(), self.reading() if dry_run else self._writing() as db:
            return regions.retire_region(db, str(normalise_region(region)), decision, dry_run)

    def verify(self, *, repair: bool) -> Verification:
        """Beside a damaged history the layer is never rebuilt, for it may be the better of the two."""
        with self._writing() if repair else self.reading() as db:
            found = verify(db)
            if not repair or found.ok or not found.history_is_sound:
                return found
            map_layer.rebuild(db)
            return replace(verify(db), repaired=found.faults)

    def states(self, region: str | None, as_of: Moment | None, load: int | None) -> list[RegionState]:
        with self.reading() as db:
            return history.states_at(db, normalise_region(region), as_of, load)

    def layer(self, state: RegionState, computed: bool) -> PartitionedLayer:
        """The parcels of a state, part by part."""
        parts = history.versions_in_parts(self.reading, state).map(history.as_parcels, state, computed).parts
        return PartitionedLayer(parts, state.crs, tuple(state.mapping.id_columns))

    def digest(self, region: str | None) -> str:
        """A text that changes when the region does, and neither with other regions nor with a move of the file.

        It also changes when the store loses any load, so that the next load's guard gets to see that.
        """
        return self._region_digest(region) + " with loads lost" * bool(self._remember())  # English: a cache key

    def _region_digest(self, region: str | None) -> str:
        with self.reading(may_be_absent=True) as db:
            states = history.latest_states(db)
            if region is not None:
                states = list(filter(None, [history.named(states, str(normalise_region(region)))]))
            if not states:
                return "empty"
            changing = "added + changed + retired + coalesce(recomputed, 0) > 0"
            ours = f"region_id IN {number_list(state.region_id for state in states)}"
            load = db.value(f"SELECT coalesce(max(load_id), 0) FROM {loads_table(db)} WHERE {ours} AND {changing}")
            last = load, history.load_time(db, load)
            shifts = filter(None, (state.shifted_crs for state in states))
            drawn = [map_layer.shows(db, state) for state in states]
            return digest_of(self.name, identity(db), states[-1].mapping.to_json(), last, drawn, *shifts)

    @contextmanager
    def reading(self, *, may_be_absent: bool = False) -> Iterator[Database]:
        with self._connect(create=False) as db:
            with db.reading():
                version = stored_version(db)
                may_migrate = is_outdated(version) and db.may_alter("cadastre_loads")
            if not (version or may_be_absent):
                raise InputError(
                    "There is no cadastre in {store}. Check the address; a first load creates one.", store=self.name
                )
            if may_migrate:
                with db.writing():
                    migrate(db)
            with db.reading():
                yield db

    def _prepare_and_merge(
        self,
        prepare: Callable[[Current, Reading, Path], PreparedLoad],
        request: LoadRequest,
        scratch: Path | None = None,
        before_writing: Callable[[], object] = lambda: None,
        before_commit: Callable[[], None] = lambda: None,
    ) -> Load:
        """The slow work is done without the lock. If another load changes the region meanwhile, it is done again."""
        while True:
            with tempfile.TemporaryDirectory(prefix="fmgis-", dir=scratch) as folder:
                with self.reading(may_be_absent=True) as db:
                    current = Current.read(db, request.region)
                prepared = prepare(current, self.reading, Path(folder))
                with self._draft() if scratch else nullcontext() as draft:
                    if load := self._merge(prepared, request, draft, before_writing, before_commit):
                        return load

    @contextmanager
    def _draft(self) -> Iterator[Self | None]:
        """Of a GeoPackage that does not exist yet. It locks nobody out, so a run writes it beside other stages."""
        path = Path(self.address)
        if is_postgres(self.address) or os.path.lexists(path) or atomic_files.companions_of(path):
            yield None
            return
        with atomic_files.temporary_folder(path.parent) as folder:
            yield replace(self, address=str(folder / path.name))

    def _merge(
        self,
        prepared: PreparedLoad,
        request: LoadRequest,
        draft: Self | None,
        before_writing: Callable[[], object],
        before_commit: Callable[[], None],
    ) -> Load | None:
        """None if the prepared load is out of date."""
        if draft is None:
            before_writing()
        request = replace(request, known=(*filter(None, [KnownLoad.read(self.memory)]), *request.known))
        with self.reading(may_be_absent=True) as db:
            if not prepared.current.holds(db, request.region):
                return None
            if request.dry_run:
                return _dry_run(_planned(db, prepared, request))
            is_new = not stored_version(db)
            # So that a refused first load creates no store.
            plan = _unless_refused(_planned(db, prepared, request)) if is_new else None
        # Never of the store itself: closing a file drops all of the process's locks on it.
        flushing = atomic_files.flushing_meanwhile(Path(draft.address)) if draft else nullcontext()
        with flushing, (draft or self)._connect(create=True) as db:
            with db.writing():  # by itself, so that a first load that is killed leaves an empty store, not half of one
                migrate(db)
            with db.writing():
                if not prepared.current.holds(db, request.region):
                    return None
                retirements = [] if request.mix_synthetic else sample.retire_sample(db, prepared)
                if plan is None or db.next_key("cadastre_loads", "load_id") > 1:  # another load came first
                    plan = _unless_refused(_planned(db, prepared, request))
                map_layer.mend(db, plan.before, plan.current_count)
                if request.once and plan.before and plan.repeats_last_load:
                    load = past_load(db, plan.before.load_id)
                else:
                    load = apply_plan(db, replace(plan, db=db))
                if draft is None:
                    before_commit()
        if draft:
            before_writing()
            before_commit()
            if not atomic_files.move_unless_taken(Path(draft.address), Path(self.address)):
                return None
        if is_new:
            log.info(tr("Started a new cadastre in {store}.", store=self.name))
        for notice in retirements:
            post(notice)
        announce(load.verdicts, None if request.kind == "revert" else load.load_id)
        if loss := self._remember(anew=any(verdict.guard == "store" for verdict in plan.verdicts)):
            post(loss.notice)
        return load

    def _remember(self, *, anew: bool = False) -> Finding | None:
        """Note the store's last load. If it has lost the one that was noted, that stays until a guard tells of it."""
        if self.memory is None:
            return None
        known = KnownLoad.read(self.memory)  # first: a load that ends meanwhile is then in the store, not only here
        with self.reading(may_be_absent=True) as db:
            loss, last = known.loss(db) if known and not anew else None, KnownLoad.last_of(db)
        if last and last != known and not loss:
            last.write(self.memory)
        return loss

    @contextmanager
    def _remembering(self) -> Iterator[None]:
        """Around a load that has no guards."""
        yield
        if loss := self._remember():
            post(loss.notice)

    @contextmanager
    def _writing(self) -> Iterator[Database]:
        """For a store that exists."""
        with self.reading():
            pass
        with self._connect(create=False) as db, db.writing():
            migrate(db)
            yield db

    def _connect(self, *, create: bool) -> AbstractContextManager[Database]:
        if is_postgres(self.address):
            from fmgis.cadastre.backends.postgis import open_schema

            return open_schema(self.address, self.schema, self.name)
        from fmgis.cadastre.backends.geopackage import connect

        return connect(Path(self.address), create=create)


def _planned(db: Database, prepared: PreparedLoad, request: LoadRequest) -> LoadPlan:
    plan = make_plan(db, prepared, request)
    sample.check_mixing(plan)
    return judged(plan)


def _unless_refused(plan: LoadPlan) -> LoadPlan:
    if refusal := plan.request.policy.refusal(plan.verdicts):
        reasons = "\n".join(tr(notice.template, **notice.values) for notice in refusal)
        raise InputError("{reasons} Nothing was loaded.", reasons=reasons)
    return plan


def _dry_run(plan: LoadPlan) -> Load:
    announce(plan.verdicts, None)
    if refusal := plan.request.policy.refusal(plan.verdicts):
        for notice in Notice("warning", "This load would be refused."), *refusal:
            post(notice)
    return plan.result(None, datetime.now(UTC))


def normalise_region(region: str | None) -> str | None:
    """In Unicode's composed form, for macOS gives a folder's "ü" as two letters."""
    if region is None:
        return None
    require_text(region, "region")
    return unicodedata.normalize("NFC", region)
