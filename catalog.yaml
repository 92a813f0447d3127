# Every dataset that pipelines share, by name. A relative path starts from this file's folder.
version: 1

params:
  region: sample
  parcels: data/regions/sample/parcels.gpkg    # synthetic, as is all that `fmgis init` puts under data/
  points: data/regions/sample/lidar/*.laz
  crs: null           # of the parcels, if the file has none or a wrong one: EPSG:5254, say
  points_crs: null    # the same for the points
  layer: null         # if the parcels' file has several
  id: null            # the column, or [columns], that identify a parcel; by default parcel_id, if there is one
  resolution: null    # of DEMs, in metres; by default 1
  language: en        # of reports and workbooks: en or tr
  office: null        # at the head of every report: a name, or a list of lines
  signatures: null    # at its foot, with room to sign: [Prepared by, Approved by], or {Prepared by: NAME, Approved by: NAME}
  outputs: outputs/${region}
  cadastre: ${outputs}/cadastre.gpkg    # or postgresql://USER@HOST/DATABASE; loaded only if the parcels have an id
  cadastre_schema: cadastre             # in PostGIS
  max_retired_percent: 10               # a load that would retire more of a region is refused
  guards: refuse                        # or warn: what follows if a load or a datum fit looks like a mishap
  accept: null                          # the codes that a refusal names; each accepts that one change, once
  decision_date: null                   # of the decision behind a load
  decision_reference: null
  mix_synthetic: false                  # a stage that would mix the sample with your own data is refused

stage_files: []    # Python files in this folder that hold your own stages and checks: [office.py], say

datasets:
  parcels: {kind: parcels, path: "${parcels}", crs: "${crs}", layer: "${layer}", id: "${id}", default_id: parcel_id}
  lidar: {kind: points, path: "${points}", crs: "${points_crs}"}

  areas: {kind: table, path: "${outputs}/areas.csv"}
  area_comparison: {kind: table, path: "${outputs}/area_comparison.csv"}
  workbook: {kind: workbook, path: "${outputs}/areas.xlsx"}
  dem: {kind: raster, path: "${outputs}/dem.tif"}
  dem_uncertainty: {kind: raster, path: "${outputs}/dem_uncertainty.tif"}
  parcel_layer: {kind: layer, path: "${outputs}/parcels.gpkg"}
  report: {kind: page, path: "${outputs}/report.html"}
  cadastre: {kind: cadastre, path: "${cadastre}", schema: "${cadastre_schema}", region: "${region}"}
