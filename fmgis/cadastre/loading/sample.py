"""Keeping the synthetic sample's parcels apart from real ones. The store knows which regions are the sample."""

from fmgis.cadastre import history
from fmgis.cadastre.backends.base import Database
from fmgis.cadastre.changes import Decision
from fmgis.cadastre.loading.plan import LoadPlan
from fmgis.cadastre.loading.prepare import PreparedLoad
from fmgis.cadastre.loading.regions import retire_region
from fmgis.core.name_matching import listing
from fmgis.core.notices import Notice, notify
from fmgis.errors import InputError


def retire_sample(db: Database, prepared: PreparedLoad) -> list[Notice]:
    """Before real parcels come into the store. The notices are for after the commit."""
    if prepared.source.is_synthetic or (prepared.current.state and prepared.current.state.is_synthetic):
        return []
    template = "The region {region} was the synthetic sample. Load {load} retired it, because real parcels were loaded."
    samples = [state.region for state in history.latest_states(db) if state.is_synthetic and not state.is_retired]
    loads = [retire_region(db, region, Decision(), dry_run=False) for region in samples]
    return [Notice("assumption", template, {"region": load.region, "load": load.load_id or 0}) for load in loads]


def check_mixing(plan: LoadPlan) -> None:
    """Warn if the load leaves both kinds in the store, or puts the sample in the place of real parcels. Or refuse."""
    request, before, source = plan.request, plan.before, plan.prepared.source
    mixed = [state.region for state in plan.others if state.is_synthetic != plan.is_synthetic]
    if before and plan.current_count and before.is_synthetic != source.is_synthetic and not plan.keeps_a_shape:
        mixed += [request.region] * (plan.is_synthetic and request.kind != "revert")
    if mixed and plan.is_synthetic and not request.mix_synthetic:
        raise InputError(
            "Loading {file} would mix the synthetic sample with real parcels in {store} ({regions}). Give the sample "
            "a cadastre of its own. Nothing was loaded.",
            file=source.name,
            store=plan.db.name,
            regions=listing(mixed),
        )
    if mixed:
        notify("warning", "{store} mixes the synthetic sample with real parcels ({regions}). Take the sample out with "
               "`fmgis cadastre retire-region`.", store=plan.db.name,
               regions=listing(dict.fromkeys([request.region, *mixed])))  # fmt: skip
