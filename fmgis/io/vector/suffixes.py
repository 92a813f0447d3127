"""The suffixes of the files that hold layers. Asking for them loads no reader."""

# A folder gives the files of the first of these groups that it holds.
SUFFIXES = (
    (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".parquet", ".geoparquet", ".kml", ".kmz", ".dxf"),
    (".zip",),
    (".mdb", ".gdb", ".gml", ".mif", ".tab"),
    (".csv", ".tsv", ".txt", ".xlsx", ".ncn"),
)
LAYER_FILES = (*SUFFIXES[0], *SUFFIXES[1], *SUFFIXES[2])
