// Colouring by a column: `classes` for the legend, and the class of each parcel.

const RAMP = ["#fbf3b9", "#c5e09b", "#7cc6a2", "#45a1b5", "#3c73b0", "#4b4396"]; // from light to dark, also in grey
const CATEGORIES = [
  ...["#8fbce6", "#f7c27f", "#9bd093", "#ee9a94", "#c3abdd", "#f1e683", "#8adbd6", "#f7c4df"],
  ...["#c9a58a", "#d3eaa0", "#5585c2", "#c970a6", "#4c9c78", "#d9803a", "#8a6fc0", "#a3a349"],
];
const OTHERS = "#e9e2d0";
const MISSING = "#b4b4b4"; // hatched, where there is room

// `statuses` gives each one's word and colour; all but the first are faults.
function colouring(column, statuses) {
  const { classes, classOf } = column.texts ? byCategory(column) : byRange(column);
  if (column.isStatus) {
    statuses.forEach(([word, colour], place) => {
      Object.assign(classes.find((each) => each.label === word) ?? {}, { colour, isFault: place > 0 });
    });
  }
  classes.push({ label: words.missing, colour: MISSING, isMissing: true });
  classes.forEach((each) => (each.count = 0));
  const ofParcel = new Uint8Array(column.numbers.length);
  column.numbers.forEach((number, parcel) => {
    ofParcel[parcel] = Number.isNaN(number) ? classes.length - 1 : classOf(number);
    classes[ofParcel[parcel]].count++;
  });
  return { title: column.title, classes, ofParcel };
}

// The commonest values get a colour each.
function byCategory({ numbers, texts }) {
  const counts = new Uint32Array(texts.length);
  for (const number of numbers) if (number >= 0) counts[number]++;
  const chosen = [...texts.keys()].sort((a, b) => counts[b] - counts[a]).slice(0, CATEGORIES.length);
  chosen.sort((a, b) => collator.compare(texts[a], texts[b]));
  const classes = chosen.map((number, place) => ({ label: texts[number], colour: CATEGORIES[place] }));
  const places = new Map(chosen.map((number, place) => [number, place]));
  classes.push({ label: words.others, colour: OTHERS });
  return { classes, classOf: (number) => places.get(number) ?? chosen.length };
}

// About as many parcels in each class, and equal values in one. A class is named by the values that it holds.
function byRange({ numbers, text }) {
  const sorted = numbers.filter((number) => !Number.isNaN(number)).sort();
  const distinct = sorted.filter((number, i) => number !== sorted[i - 1]);
  const ranges = [];
  for (let first = 0, end; first < sorted.length; first = end) {
    const share = distinct.length > RAMP.length ? (sorted.length - first) / (RAMP.length - ranges.length) : 1;
    end = first + Math.ceil(share);
    while (sorted[end] === sorted[end - 1]) end++;
    ranges.push([sorted[first], sorted[end - 1]]);
  }
  const classes = ranges.map(([low, high], place) => ({
    label: low === high ? text(low) : `${text(low)} – ${text(high)}`,
    colour: RAMP[ranges.length > 1 ? Math.round((place * (RAMP.length - 1)) / (ranges.length - 1)) : 2],
  }));
  return { classes, classOf: (number) => ranges.findIndex(([, high]) => number <= high) };
}
