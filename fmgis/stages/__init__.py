"""Stages and dataset kinds: thin registered functions that tie the other packages together.

What recurs in many stages is described here, or at the top of their module. A stage's own docstring goes first.

parcels: The parcels.
layer: The layer to work on.
dem: The elevation model.
points: The ground points.
breaklines: Break lines, or polygons of sub-regions, that keep steps in the ground sharp.
comparison: The `table` of areas.compare.
language: The language of the pages, workbooks and charts.
region: The region's name, for the title.
id: The column, or columns, that name a row in messages and lists.
tm3_meridian (°): One central meridian for tm3. By default each parcel is in its own 3° zone.
utm_zone: One zone for utm. By default each parcel is in its own zone.
methods: Any of geodesic, kimerling, gillissen, danielsen, grid, tm3, utm, albers, cylindrical, behrmann, bonne, laea
    and sinusoidal, or a CRS of your own, as in `name=EPSG:32636`.
parameters: Whether the equal-area projections are fitted to the layer, or have the thesis's parameters.
mode: `local` takes any number of points. `global` solves one system, for up to 5,000 points.
trend: The degree of the polynomial that is fitted first.
sliver_m2 (m²): A smaller part joins a neighbouring piece.
sliver_width_m (m): A narrower gap is a sliver.
-> page: The report.
-> report: The report.
-> workbook: The tables as a formatted workbook.
-> chart: A chart of the result.
"""

# The options that say how to read a file. A kind's `meanings` start from these.
READING = {
    "crs": "The CRS of the coordinates, such as EPSG:5254. It replaces what a file says.",
    "layer": "The layer, KML folder or sheet, if there are several.",
    "id": "The column that names a parcel, or several, which are joined with /.",
    "swap_axes": "The file holds the northing first.",
    "encoding": "Text encoding, such as cp1254. Detected if not given.",
    "columns": "A list's columns by heading or number, as in `easting=Y,northing=3`. Detected if not given.",
    "separator": "Column separator: a character, tab or space. Detected if not given.",
    "decimal": "The decimal mark of a text table. Detected if not given.",
}
