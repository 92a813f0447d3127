# The main job: true areas, their comparison with projected ones, a DEM, the canopy, a cadastre load and a report.
version: 1

params:
  methods: [geodesic, grid, tm3, utm, albers, cylindrical, behrmann, bonne, laea, sinusoidal]
  closure: null    # the column of closure classes or stand codes; by default KAPALILIK, MES_TIP or the like
  partial: false   # true if the layer holds only some of the region's parcels: the load then retires none

datasets:
  measured: {kind: layer, path: "${outputs}/work/measured.parquet"}
  dem_accuracy: {kind: record, path: "${outputs}/work/dem_accuracy.json"}
  point_density: {kind: raster, path: "${outputs}/work/point_density.tif"}
  changes: {kind: record, path: "${outputs}/work/changes.json"}
  canopy_height: {kind: raster, path: "${outputs}/canopy_height.tif"}
  canopy_cover: {kind: raster, path: "${outputs}/canopy_cover.tif"}
  canopy_table: {kind: table, path: "${outputs}/canopy.csv", text: parcel_id}
  closure_table: {kind: table, path: "${outputs}/closure.csv"}
  stands_to_visit: {kind: table, path: "${outputs}/stands_to_visit.csv"}
  canopy_returns: {kind: record, path: "${outputs}/work/canopy_returns.json"}
  canopy_summary: {kind: record, path: "${outputs}/work/canopy_summary.json"}

stages:
  measure:
    use: areas.measure
    in: {parcels: parcels}
    with: {methods: "${methods}"}
    out: {table: areas, layer: measured}
  compare:
    use: areas.compare
    in: {areas: measured}
    out: {table: area_comparison}
  surface:
    use: terrain.dem
    in: {points: lidar}
    with: {resolution: "${resolution}", keep_returns: true}
    out: {dem: dem, uncertainty: dem_uncertainty, density: point_density, accuracy: dem_accuracy}
  terrain:
    use: terrain.parcels
    in: {parcels: measured, dem: dem, uncertainty: dem_uncertainty, density: point_density}
    out: {layer: parcel_layer}
  canopy:
    use: canopy.model
    in: {points: lidar, dem: dem}
    out: {height: canopy_height, cover: canopy_cover, returns: canopy_returns}
  stands:
    use: canopy.parcels
    in: {parcels: measured, points: lidar, returns: canopy_returns}
    with: {closure: "${closure}"}
    out: {table: canopy_table, closure: closure_table, visits: stands_to_visit, summary: canopy_summary}
  workbook:
    use: report.workbook
    in: {parcels: parcel_layer, comparison: area_comparison}
    with: {language: "${language}"}
    out: {workbook: workbook}
  cadastre:
    use: cadastre.load
    in: {parcels: parcels, source: parcels, areas: measured, terrain: parcel_layer}
    with:
      max_retired_percent: ${max_retired_percent}
      partial: ${partial}
      guards: ${guards}
      accept: ${accept}
      decision_date: ${decision_date}
      decision_reference: ${decision_reference}
      mix_synthetic: ${mix_synthetic}
    out: {cadastre: cadastre, changes: changes}
  report:
    use: report.regional
    in:
      parcels: parcel_layer
      comparison: area_comparison
      dem: dem
      uncertainty: dem_uncertainty
      accuracy: dem_accuracy
      canopy: canopy_height
      stands: canopy_summary
      canopy_table: canopy_table
      changes: changes
    with: {region: "${region}", language: "${language}"}
    out: {page: report}
