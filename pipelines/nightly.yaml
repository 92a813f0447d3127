# The main job for every region, then one summary. A region is a folder.
version: 1

params:
  regions: data/regions/*/    # a glob, or a list of folders
  parcels_file: parcels.gpkg
  point_files: lidar/*.laz    # a region without any gets its areas, and no DEM
  closure: null               # the column of closure classes or stand codes, if it has no usual name
  outputs: outputs/nightly

datasets:
  summary: {kind: table, path: "${outputs}/summary.csv"}
  summary_page: {kind: page, path: "${outputs}/summary.html"}

repeat:
  pipeline: pipelines/regional.yaml
  over: ${regions}
  set:
    region: ${name}
    parcels: ${path}/${parcels_file}
    points: ${path}/${point_files}
    outputs: ${outputs}/${name}
    resolution: ${resolution}
    crs: ${crs}
    points_crs: ${points_crs}
    layer: ${layer}
    id: ${id}
    closure: ${closure}
    language: ${language}
    office: ${office}
    signatures: ${signatures}
    cadastre: ${cadastre}    # one for all regions
    cadastre_schema: ${cadastre_schema}
    max_retired_percent: ${max_retired_percent}
    guards: ${guards}
    accept: ${accept}
    decision_date: ${decision_date}
    decision_reference: ${decision_reference}
    mix_synthetic: ${mix_synthetic}

stages:
  summary:
    use: regions.summary
    in: {regions: parcel_layer}
    with: {language: "${language}"}
    out: {table: summary, page: summary_page}
