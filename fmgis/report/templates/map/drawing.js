// Drawing. The parcels are painted onto a sheet, a few milliseconds at a time. Until that is done, the last sheet is
// shown moved and scaled, so the map follows the hand however many parcels there are.

const INK = "#1f2a24";
const DOT = 4; // pixels. A smaller parcel is drawn as a square.
const SLICE_MS = 12;
const CORNERS_AT_ONCE = 4000;
const CROWD = 3000; // parcels in view
const MOST_LABELS = 1000;
const LABEL_FONT = "12px system-ui, sans-serif";

// What is in view: the point in the middle, pixels for each unit of the plane, and the size in pixels.
class View {
  constructor(x, y, scale, width, height) {
    Object.assign(this, { x, y, scale, width, height });
    this.box = [...this.toPlane(0, 0), ...this.toPlane(width, height)];
  }

  toPlane(across, down) {
    return [this.x + (across - this.width / 2) / this.scale, this.y + (down - this.height / 2) / this.scale];
  }

  toScreen(x, y) {
    return [(x - this.x) * this.scale + this.width / 2, (y - this.y) * this.scale + this.height / 2];
  }

  // Left, top, width and height on the screen.
  rectangle([left, top, right, bottom]) {
    return [...this.toScreen(left, top), (right - left) * this.scale, (bottom - top) * this.scale];
  }
}

// Sizes the canvas for the screen's own pixels, which also clears it.
function prepared(canvas, view, options) {
  const [width, height] = [view.width, view.height].map((side) => Math.max(Math.round(side * devicePixelRatio), 1));
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  const context = canvas.getContext("2d", options);
  context.setTransform(width / view.width, 0, 0, height / view.height, 0, 0);
  context.clearRect(0, 0, view.width, view.height);
  context.lineJoin = "round";
  return context;
}

// Corners within a pixel of the one before are left out. Returns how many it read.
function trace(context, parcels, parcel, { box: [left, top], scale }) {
  let corners = 0;
  context.beginPath();
  parcels.eachRing(parcel, (xy, length) => {
    corners += length / 2;
    let lastX = (xy[0] - left) * scale;
    let lastY = (xy[1] - top) * scale;
    context.moveTo(lastX, lastY);
    for (let i = 2; i < length; i += 2) {
      const x = (xy[i] - left) * scale;
      const y = (xy[i + 1] - top) * scale;
      if (Math.abs(x - lastX) + Math.abs(y - lastY) > 1) context.lineTo((lastX = x), (lastY = y));
    }
    context.closePath();
  });
  return corners;
}

function hatching(context) {
  const tile = new OffscreenCanvas(6, 6).getContext("2d");
  tile.fillStyle = "white";
  tile.fillRect(0, 0, 6, 6);
  tile.fillStyle = MISSING;
  for (let i = 0; i < 12; i++) tile.fillRect((i + (i > 5)) % 6, 5 - (i % 6), 1, 1);
  return context.createPattern(tile.canvas, "repeat");
}

// Yields whenever it may be paused, and returns the sheet.
function* painted(canvas, parcels, ids, colours, view) {
  const context = prepared(canvas, view, { willReadFrequently: true });
  const seen = parcels.index.search(view.box);
  const isCrowded = seen.length > CROWD;
  const isDot = (parcel) => parcels.sizes[parcel] * view.scale < DOT;
  const shapes = seen.filter((parcel) => !isDot(parcel)).sort((a, b) => parcels.compare(b, a));
  const fills = colours?.classes.map((each) => (each.isMissing ? hatching(context) : each.colour));
  let corners = 0;
  context.strokeStyle = INK;
  for (const parcel of shapes) {
    const pixels = parcels.sizes[parcel] * view.scale;
    corners += trace(context, parcels, parcel, view);
    if (colours) {
      context.fillStyle = fills[colours.ofParcel[parcel]];
      context.fill("evenodd");
    }
    context.lineWidth = Math.min(0.25 + pixels / 80, 1);
    if (!(colours && isCrowded && pixels < 2 * DOT)) context.stroke(); // or the crowd would be all outline
    if (corners > CORNERS_AT_ONCE) {
      context.getImageData(0, 0, 1, 1); // a canvas only notes its work until it is read
      corners = 0;
      yield;
    }
  }
  paintDots(context, parcels, colours, view, seen.filter(isDot), isCrowded);
  return { canvas, view, labels: yield* placedLabels(context, parcels, ids, shapes, view) };
}

// A colour such as "#aabbcc" as one opaque pixel of an ImageData.
function pixelOf(colour) {
  const bytes = [...colour.match(/\w\w/g).map((hex) => parseInt(hex, 16)), 255];
  return new Uint32Array(Uint8Array.from(bytes).buffer)[0];
}

// Straight into the pixels, for there may be a hundred thousand. Sparse and faulty ones are made easy to see.
function paintDots(context, parcels, colours, view, dots, isCrowded) {
  if (!dots.length) return;
  const { width, height } = context.canvas;
  const image = context.getImageData(0, 0, width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const classes = colours?.classes ?? [{ colour: "#58635c" }];
  const opaque = classes.map(({ colour }) => pixelOf(colour));
  const [left, top] = view.box;
  const { boxes } = parcels;
  const marked = [];
  const scale = (view.scale * width) / view.width;
  for (const parcel of dots) {
    const place = colours?.ofParcel[parcel] ?? 0;
    if (!isCrowded || classes[place].isFault) {
      marked.push(parcel);
      continue;
    }
    const x = Math.min(Math.max(Math.round((boxes[4 * parcel] - left) * scale), 0), width - 1);
    const y = Math.min(Math.max(Math.round((boxes[4 * parcel + 1] - top) * scale), 0), height - 1);
    const endX = Math.min(Math.max(Math.round((boxes[4 * parcel + 2] - left) * scale), x + 1), width);
    const endY = Math.min(Math.max(Math.round((boxes[4 * parcel + 3] - top) * scale), y + 1), height);
    for (let row = y; row < endY; row++) {
      for (let column = x; column < endX; column++) pixels[row * width + column] = opaque[place];
    }
  }
  context.putImageData(image, 0, 0);
  context.lineWidth = 0.6;
  for (const parcel of marked) {
    const [x, y] = view.toScreen(...middleOf(parcels.box(parcel)));
    context.fillStyle = classes[colours?.ofParcel[parcel] ?? 0].colour;
    context.fillRect(x - 3, y - 3, 6, 6);
    context.strokeRect(x - 3, y - 3, 6, 6);
  }
}

const middleOf = ([left, top, right, bottom]) => [(left + right) / 2, (top + bottom) / 2];

// The ids that fit into their parcels, each on the widest of a few level lines through what can be seen of it.
function* placedLabels(context, parcels, ids, shapes, view) {
  const labels = [];
  const large = shapes.filter((parcel) => parcels.sizes[parcel] * view.scale > 36);
  context.font = LABEL_FONT;
  for (const parcel of large.slice(0, MOST_LABELS)) {
    yield;
    const box = parcels.box(parcel);
    const [top, bottom] = [Math.max(box[1], view.box[1]), Math.min(box[3], view.box[3])];
    if ((bottom - top) * view.scale < 16) continue;
    const stretches = [0.5, 0.35, 0.65, 0.2, 0.8].flatMap((share) => {
      const y = top + share * (bottom - top);
      return chunks(parcels.crossings(parcel, y), 2).map(([enters, leaves]) => {
        const [left, right] = [Math.max(enters, view.box[0]), Math.min(leaves, view.box[2])];
        const room = (right - left) * view.scale;
        return { x: (left + right) / 2, y, room, merit: room * (1 - Math.abs(share - 0.5)) };
      });
    });
    const best = stretches.sort((a, b) => b.merit - a.merit).find(({ x, y }) => parcels.at(x, y)[0] === parcel);
    const spellings = [ids[parcel], ids[parcel].replace(/^.+(?=\/[^/]*\/[^/]*$)/, "…")]; // …/block/parcel
    const text = best && spellings.find((each) => context.measureText(each).width + 6 < best.room);
    if (!text) continue;
    const half = (context.measureText(text).width / 2 + 2) / view.scale;
    const covers = (other) =>
      Math.abs(other.x - best.x) < other.half + half && Math.abs(other.y - best.y) * view.scale < 14;
    if (!labels.some(covers)) labels.push({ ...best, text, half });
  }
  return labels;
}

class Drawing {
  chosen = [];

  constructor(canvas, parcels, ids) {
    Object.assign(this, { canvas, parcels, ids });
  }

  // Takes any of `view`, `colours`, `background` and `chosen`.
  change(changes) {
    Object.assign(this, changes);
    if ("colours" in changes) this.whole = undefined;
    if ("view" in changes || "colours" in changes) {
      this.spare ??= document.createElement("canvas");
      this.painting = painted(this.spare, this.parcels, this.ids, this.colours, this.view);
    }
    this.requestFrame();
  }

  requestFrame() {
    this.canvas.ariaBusy = true;
    this.request ??= requestAnimationFrame(() => {
      this.request = undefined;
      this.paintForAWhile();
      this.show(prepared(this.canvas, this.view));
      if (this.painting) this.requestFrame();
      else this.canvas.ariaBusy = false;
    });
  }

  paintForAWhile() {
    for (const end = performance.now() + SLICE_MS; this.painting && performance.now() < end; ) {
      const { done, value: sheet } = this.painting.next();
      if (!done) continue;
      const last = this.sheet;
      // The widest sheet is kept, to fill in what a moved one leaves bare.
      if (!this.whole || sheet.view.scale < this.whole.view.scale) this.whole = sheet;
      this.spare = last === this.whole ? undefined : last?.canvas;
      this.sheet = sheet;
      this.painting = undefined;
    }
  }

  show(context) {
    const { view, background, sheet, whole } = this;
    context.save();
    context.fillStyle = "white";
    context.fillRect(0, 0, view.width, view.height);
    // Colours are multiplied with a paler hillshade, and let a coloured background through.
    const isSeeThrough = this.colours && background?.ramp;
    context.globalAlpha = this.colours && !isSeeThrough ? 0.8 : 1;
    context.imageSmoothingQuality = "medium";
    if (background) context.drawImage(background.image, ...view.rectangle(background.box));
    context.globalAlpha = isSeeThrough ? 0.7 : 1;
    context.globalCompositeOperation = isSeeThrough ? "source-over" : "multiply";
    if (sheet) context.drawImage(sheet.canvas, ...view.rectangle(sheet.view.box));
    if (whole && this.painting) {
      const bare = new Path2D();
      bare.rect(0, 0, view.width, view.height);
      bare.rect(...view.rectangle(sheet.view.box));
      context.clip(bare, "evenodd");
      context.drawImage(whole.canvas, ...view.rectangle(whole.view.box));
    }
    context.restore();
    this.chosen.forEach((parcel) => this.mark(context, parcel));
    if (sheet?.view.scale === view.scale) this.writeLabels(context);
  }

  mark(context, parcel) {
    const { parcels, view } = this;
    trace(context, parcels, parcel, view);
    if (parcels.sizes[parcel] * view.scale < 3 * DOT) {
      context.beginPath();
      context.arc(...view.toScreen(...middleOf(parcels.box(parcel))), 3 * DOT, 0, 2 * Math.PI);
    }
    for (const [strokeStyle, lineWidth] of [["white", 5], ["#d6249f", 2.5]]) {
      Object.assign(context, { strokeStyle, lineWidth }).stroke();
    }
  }

  writeLabels(context) {
    Object.assign(context, { font: LABEL_FONT, textAlign: "center", textBaseline: "middle" });
    Object.assign(context, { lineWidth: 3, strokeStyle: "#fffd", fillStyle: INK });
    for (const { text, x, y } of this.sheet.labels) {
      context.strokeText(text, ...this.view.toScreen(x, y));
      context.fillText(text, ...this.view.toScreen(x, y));
    }
  }
}
