"""Running one stage: load its inputs, call it, and save its outputs into a folder of drafts."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import NoneType
from typing import Any, get_args

from fmgis.core.records import RunStamp
from fmgis.core.tasks import cluster_client, run_task
from fmgis.errors import FmgisError, InputError, UnusableInputError
from fmgis.messages import tr
from fmgis.pipeline.config.catalog import Dataset, Snapshot
from fmgis.pipeline.config.steps import Step
from fmgis.pipeline.running.cache import placed_in
from fmgis.pipeline.workspace import Workspace


def execute(
    step: Step, given: dict[str, Any], work: Workspace, drafts: Path, read: list[Snapshot], stamp: RunStamp
) -> Workspace:
    """Run the step, and return the workspace as it left it. `given` are the inputs that need no loading."""
    call = partial(_call_and_save, step, given, work, drafts, read, stamp)
    try:
        done = run_task(call) if runs_on_a_worker(step) else call()
    except Exception:
        _require_unchanged(read)  # if an input was edited, that is the cause, whatever the error says
        raise
    _require_unchanged(read)
    return done


def runs_on_a_worker(step: Step) -> bool:
    """One with a lazy input stays here, and sends its own tasks."""
    lazy = any(step.stage.inputs[port].type in dataset.kind.lazy_types for port, dataset in step.inputs.items())
    return bool(cluster_client()) and not (lazy or step.gathered)


def _call_and_save(
    step: Step, given: dict[str, Any], work: Workspace, drafts: Path, read: list[Snapshot], stamp: RunStamp
) -> Workspace:
    stage = step.stage
    arguments: dict[str, Any] = {p.name: work for p in stage.parameters if p.annotation is Workspace}
    for port, dataset in step.inputs.items():
        loading = partial(load, dataset, stage.inputs[port].type)
        arguments[port] = loading if stage.inputs[port].later else loading()
    targets = {port: to[0] for port, to in step.outputs.items() if stage.outputs[port].in_place}
    arguments |= {port: load(dataset, stage.outputs[port].type) for port, dataset in targets.items()}
    work.require_unchanged = partial(_before_commit, work.wait_for_turn, read)
    try:
        result = stage.function(**arguments, **given, **step.options)
    except SystemExit as ending:  # it would end the whole night, perhaps with the status 0
        raise FmgisError(
            "{stage} called sys.exit({code!r}). Raise an error instead.", stage=stage.name, code=ending.code
        ) from None
    if stage.is_check and result is not None:
        template = "{stage} returned {result!r:.40}. A check refuses by raising; an output needs a type."
        raise TypeError(tr(template, stage=stage.name, result=result))
    values = result._asdict() if stage.returns_several else {stage.output: result}
    for port, datasets in step.outputs.items():
        for dataset in datasets:
            if dataset in step.saved and not (values[port] is None and _may_be_none(stage.outputs[port].type)):
                draft = placed_in(drafts, dataset).file
                draft.parent.mkdir(exist_ok=True)
                dataset.save(values[port], draft, stamp)
    return work


def _may_be_none(annotation: Any) -> bool:
    return NoneType in get_args(annotation)


def load(dataset: Dataset, as_type: Any) -> Any:
    try:
        return dataset.load(as_type) if dataset.path else None
    except InputError as error:
        raise UnusableInputError(str(error)) from error


def _before_commit(wait_for_turn: Callable[[], None], read: list[Snapshot]) -> None:
    wait_for_turn()
    _require_unchanged(read)


def _require_unchanged(read: list[Snapshot]) -> None:
    for snapshot in read:
        snapshot.require_unchanged()
