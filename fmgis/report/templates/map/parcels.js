// The parcels' outlines, and what lies where. A parcel is its row's number. A box is left, top, right and bottom.

function bytesOf(base64) {
  if (Uint8Array.fromBase64) return Uint8Array.fromBase64(base64);
  const letters = atob(base64);
  return new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
}

// Reads what interactive_map/outlines.py writes. The corners stay packed: as numbers they take eight times the room.
class OutlineReader {
  at = 0;
  x = 0;
  y = 0;

  constructor(bytes, step) {
    this.bytes = bytes;
    this.step = step;
  }

  number() {
    let byte = this.bytes[this.at++];
    if (byte < 128) return byte;
    let value = byte - 128;
    for (let weight = 128; byte >= 128; weight *= 128) {
      byte = this.bytes[this.at++];
      value += (byte & 127) * weight;
    }
    return value;
  }

  difference() {
    const value = this.number();
    return value & 1 ? -(value + 1) / 2 : value / 2;
  }

  // Calls visit(xy, length) for each ring of the next row. `xy` is reused.
  readRow(visit) {
    for (let rings = this.number(); rings > 0; rings--) {
      const length = 2 * this.number();
      if (length > OutlineReader.xy.length) OutlineReader.xy = new Float64Array(2 * length);
      const xy = OutlineReader.xy;
      for (let i = 0; i < length; i += 2) {
        xy[i] = (this.x += this.difference()) * this.step;
        xy[i + 1] = (this.y += this.difference()) * this.step;
      }
      visit(xy, length);
    }
  }

  static xy = new Float64Array(0);
}

class Parcels {
  constructor(parts, texts, areas) {
    const readers = parts.map(({ step }, part) => new OutlineReader(bytesOf(texts[part]), step));
    this.readers = parts.flatMap(({ rows }, part) => Array(rows).fill(readers[part]));
    this.areas = areas;
    this.count = this.readers.length;
    this.starts = new Float64Array(3 * this.count); // its reader's state before each row
    this.boxes = new Float64Array(4 * this.count);
    this.sizes = new Float64Array(this.count); // the longer side of the box
    let left, top, right, bottom;
    const widen = (xy, length) => {
      for (let i = 0; i < length; i += 2) {
        if (xy[i] < left) left = xy[i];
        if (xy[i] > right) right = xy[i];
        if (xy[i + 1] < top) top = xy[i + 1];
        if (xy[i + 1] > bottom) bottom = xy[i + 1];
      }
    };
    this.readers.forEach((reader, parcel) => {
      this.starts.set([reader.at, reader.x, reader.y], 3 * parcel);
      [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
      reader.readRow(widen);
      this.boxes.set([left, top, right, bottom], 4 * parcel);
      this.sizes[parcel] = Math.max(right - left, bottom - top);
    });
    this.index = new BoxIndex(this.boxes, [...this.sizes.keys()].filter((parcel) => this.isDrawn(parcel)));
  }

  isDrawn(parcel) {
    return this.sizes[parcel] >= 0;
  }

  box(parcel) {
    return this.boxes.subarray(4 * parcel, 4 * parcel + 4);
  }

  eachRing(parcel, visit) {
    const reader = this.readers[parcel];
    reader.at = this.starts[3 * parcel];
    reader.x = this.starts[3 * parcel + 1];
    reader.y = this.starts[3 * parcel + 2];
    reader.readRow(visit);
  }

  // Where the level line at `y` enters and leaves the parcel, from the left.
  crossings(parcel, y) {
    const found = [];
    this.eachRing(parcel, (xy, length) => {
      for (let i = 0, j = length - 2; i < length; j = i, i += 2) {
        if (xy[i + 1] > y === xy[j + 1] > y) continue;
        found.push(xy[i] + ((y - xy[i + 1]) / (xy[j + 1] - xy[i + 1])) * (xy[j] - xy[i]));
      }
    });
    return found.sort((a, b) => a - b);
  }

  // Those that hold the point, the smallest first: that is the one drawn on top.
  at(x, y) {
    const holds = (parcel) => this.crossings(parcel, y).filter((crossing) => crossing < x).length % 2;
    return this.index.search([x, y, x, y]).filter(holds).sort((a, b) => this.compare(a, b));
  }

  // By width plus height, which is less for a parcel inside another, unless the two have one box.
  compare(a, b) {
    const girth = (i) => this.boxes[i + 2] - this.boxes[i] + this.boxes[i + 3] - this.boxes[i + 1];
    return girth(4 * a) - girth(4 * b) || this.areas[a] - this.areas[b] || a - b;
  }
}

// An R-tree of one level, packed by Sort-Tile-Recursive (Leutenegger, Lopez and Edgington, 1997).
class BoxIndex {
  constructor(boxes, items) {
    const leaf = 128;
    const strip = leaf * Math.ceil(Math.sqrt(items.length / leaf));
    const along = (axis) => (a, b) => boxes[4 * a + axis] - boxes[4 * b + axis];
    this.boxes = boxes;
    this.leaves = chunks(items.sort(along(0)), strip).flatMap((each) => chunks(each.sort(along(1)), leaf));
    this.leafBoxes = Float64Array.from(this.leaves.flatMap((each) => this.boxAround(each)));
  }

  boxAround(items) {
    const side = (i, pick, start) => items.reduce((most, item) => pick(most, this.boxes[4 * item + i]), start);
    return [0, 1, 2, 3].map((i) => (i < 2 ? side(i, Math.min, Infinity) : side(i, Math.max, -Infinity)));
  }

  search([left, top, right, bottom]) {
    const meets = (all, i) => all[i] <= right && all[i + 1] <= bottom && all[i + 2] >= left && all[i + 3] >= top;
    const found = [];
    this.leaves.forEach((items, leaf) => {
      if (!meets(this.leafBoxes, 4 * leaf)) return;
      for (const item of items) if (meets(this.boxes, 4 * item)) found.push(item);
    });
    return found;
  }
}

function chunks(items, size) {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, i) => items.slice(i * size, (i + 1) * size));
}
