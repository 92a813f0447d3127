"""Commands that start a project, and run, plan and tidy its pipelines."""

import json
import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fmgis.cli.app import app, print_rows
from fmgis.errors import InputError

if TYPE_CHECKING:
    from fmgis.pipeline.registry import Stage
    from fmgis.pipeline.running.run_record import Run

WARNED = 4  # the exit status

PipelineFile = Annotated[Path, typer.Argument(metavar="PIPELINE", help="A pipeline's YAML file.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Give a parameter; may be repeated.")
]
OneStage = Annotated[str | None, typer.Option(metavar="NAME", help="Only this stage, and what it needs.")]
Where = Annotated[
    Path, typer.Argument(metavar="[WHERE]", help="A pipeline's file, or a folder with outputs in or below it.")
]


@app.command()
def init(folder: Annotated[Path, typer.Argument(metavar="DIR")]) -> None:
    """Start a project: the catalog, the pipelines and a synthetic sample. Overwrites nothing."""
    from fmgis.sample.project import start_project

    written, kept = start_project(folder)
    typer.echo(f"Wrote {len(written)} files into {folder}" + (f", and kept {len(kept)} as they were." if kept else "."))
    typer.echo("The data under data/ is synthetic. In that folder, try: fmgis run pipelines/regional.yaml")


@app.command()
def run(
    pipeline: PipelineFile,
    settings: Settings = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Cores to use. Default: all.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this dask cluster.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Recompute everything.")] = False,
    json_logs: Annotated[bool, typer.Option("--json-logs", help="Log one JSON object a line.")] = False,
    stage: OneStage = None,
    fail_on_warnings: Annotated[
        bool, typer.Option("--fail-on-warnings", help="Publish as usual, but exit with 4 if there were warnings.")
    ] = False,
) -> None:
    """Run a pipeline, redoing only what has changed. Results are replaced only if every stage passes."""
    from fmgis.pipeline.config.parameters import parse_settings
    from fmgis.pipeline.running import runner
    from fmgis.pipeline.running.run_log import LogFormat

    log = logging.getLogger("fmgis")
    for handler in log.handlers if json_logs else ():
        handler.setFormatter(LogFormat(as_json=True))
    params = parse_settings(settings or [])
    done = runner.run(
        pipeline, params, workers=workers, scheduler=scheduler, force=force, json_logs=json_logs, stage=stage
    )
    log.info("Done in %.1f s. The results are in %s", done.seconds, done.pipeline.outputs)
    if fail_on_warnings and done.warnings:
        log.warning("The results are published, but mind the warnings above: there are %d.", len(done.warnings))
        raise typer.Exit(WARNED)


@app.command()
def plan(pipeline: PipelineFile, settings: Settings = None, stage: OneStage = None) -> None:
    """Validate a pipeline, and say what would run and why."""
    from fmgis.pipeline.config.parameters import parse_settings
    from fmgis.pipeline.config.pipeline import open_pipeline
    from fmgis.pipeline.running import runner

    definition = open_pipeline(pipeline, parse_settings(settings or []))
    planned = runner.plan(definition.only(stage) if stage else definition)
    regions = [row for name, region in planned.regions.items() for row in _plan_rows(region, f"{name}/")]
    print_rows([*regions, *_plan_rows(planned, "")])
    if planned.error:
        raise InputError(planned.error)


def _plan_rows(planned: "Run", prefix: str) -> list[tuple[str, str, str]]:
    verbs = {"ran": "run", "cached": "cached", "skipped": "skip", "failed": "fail"}
    return [(prefix + name, verbs[result.status], result.reason) for name, result in planned.stages.items()]


@app.command()
def stages(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]")] = None,
    markdown: Annotated[bool, typer.Option("--markdown", help="Print the whole reference page.")] = False,
) -> None:
    """List the stages, with the project's own, or one stage's inputs, options and outputs."""
    from fmgis.core.name_matching import did_you_mean
    from fmgis.pipeline.reference import describe_stage, reference_page

    if markdown:
        typer.echo(reference_page().encode(), nl=False)
        return
    known = _known_stages()
    if name is None:
        print_rows([(stage.name, stage.help.partition("\n")[0]) for stage in known.values()])
    elif name in known:
        typer.echo(f"{name} (version {known[name].version})\n\n{known[name].help}\n")
        print_rows(describe_stage(known[name]))
    else:
        raise InputError("There is no stage {name!r}. {hint}", name=name, hint=did_you_mean(name, known))


def _known_stages() -> dict[str, "Stage"]:
    """The installed ones, and those of the project in the current folder."""
    from fmgis.pipeline.config.catalog import open_catalog
    from fmgis.pipeline.config.stage_files import own_stages
    from fmgis.pipeline.registry import all_stages

    known = all_stages()
    if Path("catalog.yaml").is_file():
        try:
            known |= own_stages(open_catalog().stage_files)
        except InputError as error:
            typer.echo(f"The project's own stages are not listed. {error}", err=True)
    return known


class SchemaOf(StrEnum):
    catalog = "catalog"
    pipeline = "pipeline"


@app.command()
def schema(file: SchemaOf) -> None:
    """Print the JSON Schema of catalog or pipeline files, for an editor. It has the project's own stages."""
    from fmgis.pipeline.reference import json_schema

    typer.echo(json.dumps(json_schema(file is SchemaOf.pipeline, _known_stages()), indent=2))


@app.command()
def runs(
    where: Where = Path(),
    settings: Settings = None,
    last: Annotated[int, typer.Option(min=1, help="How many to list.")] = 20,
) -> None:
    """List past runs, the newest last."""
    from fmgis.pipeline.running.run_record import list_runs

    found = list_runs(_output_folders(where, settings))[-last:]
    print_rows([("started (UTC)", "status", "seconds", "pipeline", "stages", "log"), *found] if found else [])
    if not found:
        typer.echo(f"There are no runs in or below {where}.")


@app.command()
def clean(
    where: Where = Path(),
    settings: Settings = None,
    everything: Annotated[bool, typer.Option("--all", help="Also free the tiles that speed up the next run.")] = False,
) -> None:
    """Free the work files that nothing needs. Outputs and logs stay."""
    from fmgis.pipeline.running.cache import WorkFolder

    folders = _output_folders(where, settings)
    freed = sum(WorkFolder(folder).clean(everything=everything) for folder in folders)
    typer.echo(f"Freed {freed / 1e6:,.1f} MB in {len(folders)} output folder{'' if len(folders) == 1 else 's'}.")


def _output_folders(where: Path, settings: list[str] | None) -> list[Path]:
    from fmgis.pipeline.config.parameters import parse_settings
    from fmgis.pipeline.running.run_record import output_folders

    return output_folders(where, parse_settings(settings or []))
