"""Commands that start a project, and run, plan and tidy its pipelines."""

import json
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fmgis.advice import called_from, caller
from fmgis.cli import options
from fmgis.cli.app import app
from fmgis.cli.printing import print_rows, print_table
from fmgis.core.notices import log
from fmgis.errors import InputError
from fmgis.messages import current_language, tr, tr_word

if TYPE_CHECKING:
    from fmgis.pipeline.registry import Stage
    from fmgis.pipeline.running.run_record import Run

WARNED = 4  # the exit status

PipelineFile = Annotated[Path, typer.Argument(metavar="PIPELINE", help="A pipeline's YAML file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Set a parameter. May be repeated.")
]
OneStage = Annotated[str | None, typer.Option(metavar="NAME", help="Only this stage, and what it needs.")]
Where = Annotated[
    Path, typer.Argument(metavar="[WHERE]", help="A pipeline's file, or a folder with outputs in or below it.")
]


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The project's folder.")]) -> None:
    """Start a project.

    It writes the catalog, the pipelines and a synthetic sample, and overwrites nothing.
    """
    from fmgis.core.atomic_files import write_text
    from fmgis.sample.project import start_project

    written, kept = start_project(folder)
    if "catalog.yaml" in written and current_language() != "en":
        catalog = folder / "catalog.yaml"
        write_text(catalog, catalog.read_text("utf-8").replace("language: en", f"language: {current_language()}", 1))
    template = (
        "Wrote {written:# file|# files} into {folder}, and kept {kept:# as it was|# as they were}."
        if kept
        else "Wrote {written:# file|# files} into {folder}."
    )
    typer.echo(tr(template, written=len(written), folder=folder, kept=len(kept)))
    typer.echo(tr("The data under data/ is synthetic. In that folder, try: fmgis run pipelines/regional.yaml"))


@app.command()
def run(
    pipeline: PipelineFile,
    settings: Settings = None,
    workers: options.Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this dask cluster.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Run every stage, also those that are cached.")] = False,
    json_logs: Annotated[
        bool, typer.Option("--json-logs", help="Write the log with one JSON object on each line.")
    ] = False,
    stage: OneStage = None,
    fail_on_warnings: Annotated[
        bool, typer.Option("--fail-on-warnings", help="Publish as usual, but exit with 4 if there were warnings.")
    ] = False,
) -> None:
    """Run a pipeline, redoing only what has changed.

    Results are replaced only if every stage passes.
    """
    from fmgis.pipeline.running import runner
    from fmgis.pipeline.running.run_log import LogFormat

    for handler in log.handlers if json_logs else ():
        handler.setFormatter(LogFormat(as_json=True))
    params = _enter_project(pipeline, settings)
    done = runner.run(
        pipeline, params, workers=workers, scheduler=scheduler, force=force, json_logs=json_logs, stage=stage
    )
    log.info(
        tr("Done in {seconds:.1f} s. The results are in {outputs}", seconds=done.seconds, outputs=done.pipeline.outputs)
    )
    if fail_on_warnings and done.warnings:
        template = "The results are published, but mind the warnings above: there {count:is #|are #}."
        log.warning(tr(template, count=len(done.warnings)))
        raise typer.Exit(WARNED)


@app.command()
def plan(pipeline: PipelineFile, settings: Settings = None, stage: OneStage = None) -> None:
    """Validate a pipeline, and show what would run and why."""
    from fmgis.pipeline.config.pipeline import open_pipeline
    from fmgis.pipeline.running import runner

    definition = open_pipeline(pipeline, _enter_project(pipeline, settings))
    planned = runner.plan(definition.only(stage) if stage else definition)
    regions = [row for name, region in planned.regions.items() for row in _plan_rows(region, f"{name}/")]
    print_rows([*regions, *_plan_rows(planned, "")])
    if planned.error:
        raise InputError(planned.error)


def _plan_rows(planned: "Run", prefix: str) -> list[tuple[str, str, str]]:
    verbs = {"ran": "run", "cached": "cached", "skipped": "skip", "failed": "fail"}
    return [
        (prefix + name, tr_word("plan", verbs[result.status]), result.reason) for name, result in planned.stages.items()
    ]


@app.command()
def stages(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="A stage or a kind of dataset, to explain it.")
    ] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the whole reference as Markdown.")] = False,
) -> None:
    """List the stages and kinds of dataset, or explain one.

    In a project's folder, the project's own stages are included.
    """
    from fmgis.core.name_matching import did_you_mean
    from fmgis.pipeline.reference.pages import help_on, overview, reference_page
    from fmgis.pipeline.registry import all_kinds

    if markdown:
        typer.echo(reference_page().encode(), nl=False)
        return
    installed = _known_stages()
    known = all_kinds() | installed
    if name is not None and name not in known:
        raise InputError("There is no stage {name!r}. {hint}", name=name, hint=did_you_mean(name, known))
    typer.echo(overview(installed.values()) if name is None else help_on(known[name]))


def _known_stages() -> dict[str, "Stage"]:
    """The installed ones, and those of the project in the current folder."""
    from fmgis.pipeline.config.catalog import open_catalog
    from fmgis.pipeline.config.stage_files import own_stages
    from fmgis.pipeline.registry import all_stages

    known = all_stages()
    if Path("catalog.yaml").is_file():
        _enter_project(Path("catalog.yaml"), None)
        try:
            known |= own_stages(open_catalog().stage_files)
        except InputError as error:
            typer.echo(tr("The project's own stages are not listed. {error}", error=error), err=True)
    return known


class SchemaOf(StrEnum):
    catalog = "catalog"
    pipeline = "pipeline"


@app.command()
def schema(file: Annotated[SchemaOf, typer.Argument(metavar="catalog|pipeline", help="The kind of file.")]) -> None:
    """Print the JSON Schema of catalog or pipeline files.

    With it, an editor completes, checks and explains them. It includes the project's own stages.
    """
    from fmgis.pipeline.reference.json_schema import json_schema

    typer.echo(json.dumps(json_schema(file is SchemaOf.pipeline, _known_stages()), indent=2))


@app.command()
def runs(
    where: Where = Path(),
    settings: Settings = None,
    last: Annotated[int, typer.Option(min=1, metavar="NUMBER", help="How many runs to list.")] = 20,
) -> None:
    """List past runs, the newest last."""
    from fmgis.pipeline.running.listing import list_runs

    found = list_runs(_output_folders(where, settings))[-last:]
    if found:
        print_table(("started (UTC)", "status", "seconds", "pipeline", "stages", "log"), found)
    else:
        typer.echo(tr("There are no runs in or below {folder}.", folder=where))


@app.command()
def clean(
    where: Where = Path(),
    settings: Settings = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also delete the tiles that speed up the next run.")
    ] = False,
) -> None:
    """Delete the work files that nothing needs.

    Results and logs are kept.
    """
    from fmgis.pipeline.running.cache import WorkFolder

    folders = _output_folders(where, settings)
    freed = sum(WorkFolder(folder).clean(everything=everything) for folder in folders)
    template = "Freed {megabytes:,.1f} MB in {count:# output folder|# output folders}."
    typer.echo(tr(template, megabytes=freed / 1e6, count=len(folders)))


def _output_folders(where: Path, settings: list[str] | None) -> list[Path]:
    from fmgis.pipeline.running.listing import output_folders

    return output_folders(where, _enter_project(where / "catalog.yaml" if where.is_dir() else where, settings))


def _enter_project(file: Path, settings: list[str] | None) -> dict[str, Any]:
    """Give the values of --set, and speak the project's language to the end, which includes `main`'s error message."""
    from fmgis.pipeline.config.parameters import parse_settings
    from fmgis.pipeline.config.project_language import caller_in

    with called_from(caller_in(file, None)):
        params = parse_settings(settings or [])
    if caller.get().command:  # otherwise the context is that of a program which called the command's function
        caller.set(caller_in(file, params))
    return params
