// The map's state, and its controls.

class ParcelMap {
  constructor(root, data, { parcels, ids, columns, backgrounds }) {
    Object.assign(this, { root, data, parcels, ids, columns, backgrounds });
    this.canvas = root.querySelector("canvas");
    this.drawing = new Drawing(this.canvas, parcels, ids);
    this.search = new IdSearch(ids);
    // Any nearer, and the lattice of the outlines would pass for their true shape.
    this.nearest = 6 / Math.max(...data.parts.map((part) => part.error), 0.05);
  }

  get view() {
    return this.drawing.view;
  }

  scaleToFit([left, top, right, bottom]) {
    const { clientWidth, clientHeight } = this.canvas;
    const clearOfButtons = Math.max(clientWidth - 80, 0.8 * clientWidth);
    return Math.min(clearOfButtons / (right - left), clientHeight / (bottom - top));
  }

  limited(scale) {
    return Math.max(Math.min(scale, this.nearest), this.scaleToFit([0, 0, ...this.data.size]));
  }

  look(x, y, scale) {
    const view = new View(x, y, this.limited(scale), this.canvas.clientWidth, this.canvas.clientHeight);
    this.isWidest = view.scale === this.limited(0);
    this.drawing.change({ view });
    drawScaleBar(this.root.querySelector(".map-scale"), view, this.data);
  }

  showAll() {
    this.look(this.data.size[0] / 2, this.data.size[1] / 2, 0);
  }

  resized() {
    const { view, canvas } = this;
    if (!canvas.clientWidth || (view.width === canvas.clientWidth && view.height === canvas.clientHeight)) return;
    this.look(view.x, view.y, this.isWidest ? 0 : view.scale);
  }

  pan(across, down) {
    const { x, y, scale } = this.view;
    this.look(x - across / scale, y - down / scale, scale);
  }

  // The point under the pointer stays there. Returns whether there was room to zoom.
  zoom(factor, across = this.view.width / 2, down = this.view.height / 2) {
    const { view } = this;
    const scale = this.limited(view.scale * factor);
    if (scale === view.scale) return false;
    const [x, y] = view.toPlane(across, down);
    this.look(x + ((view.x - x) * view.scale) / scale, y + ((view.y - y) * view.scale) / scale, scale);
    return true;
  }

  goTo(found) {
    const drawn = found.filter((parcel) => this.parcels.isDrawn(parcel));
    if (!drawn.length) return;
    const box = this.parcels.index.boxAround(drawn);
    this.look(...middleOf(box), 0.5 * this.scaleToFit(box));
  }

  // A parcel that is drawn as a dot is hit anywhere on the dot. Dots lie on top, and those of faulty parcels topmost.
  pickAt(across, down) {
    const { parcels, view, colours } = this.drawing;
    const [x, y] = view.toPlane(across, down);
    const reach = DOT / view.scale;
    const holding = parcels.at(x, y);
    const isFault = (parcel) => colours?.classes[colours.ofParcel[parcel]].isFault;
    const rank = (parcel) => (isFault(parcel) ? 0 : holding.includes(parcel) ? 1 : 2);
    const away = (parcel) => Math.hypot(...middleOf(parcels.box(parcel)).map((middle, i) => middle - [x, y][i]));
    const near = parcels.index.search([x - reach, y - reach, x + reach, y + reach]);
    const dots = near.filter((parcel) => parcels.sizes[parcel] < reach);
    dots.sort((a, b) => rank(a) - rank(b) || away(a) - away(b));
    const found = [...new Set([...dots.slice(0, 1), ...holding])];
    if (found.length) this.choose(found[0], found);
    else this.clear();
  }

  choose(parcel, here = []) {
    const others = here.filter((other) => other !== parcel);
    const nameOf = (each) => this.ids[each] || "–";
    this.answer(
      [parcel],
      element("h3", {}, words.parcel.split("{id}").join(nameOf(parcel))),
      ...(this.parcels.isDrawn(parcel) ? [] : [element("p", {}, words.undrawn)]),
      ...choicesOf(words.also, others, nameOf, (other) => this.choose(other, here)),
      ...figuresOf(parcel, this.columns),
    );
  }

  find(text) {
    if (!text.trim()) return this.clear();
    const { same, partly } = this.search.find(text);
    const visit = (parcel) => {
      this.goTo([parcel]);
      this.choose(parcel);
    };
    const list = (heading, found, name) => choicesOf(`${heading} ${this.count(found.length)}`, found, name, visit);
    if (same.length === 1) {
      visit(same[0]);
    } else if (same.length) {
      const [area] = this.columns; // tells namesakes apart
      const withArea = (parcel) => `${this.ids[parcel]} · ${area.text(area.numbers[parcel])} m²`;
      this.goTo(same.slice(0, MOST_CHOICES));
      this.answer(same.slice(0, MOST_CHOICES), ...list(words.several, same, withArea));
    } else {
      this.answer([], element("p", {}, words.none), ...list(words.partly, partly, (parcel) => this.ids[parcel]));
    }
  }

  clear() {
    this.answer([]);
  }

  answer(chosen, ...content) {
    this.root.querySelector(".map-answer").replaceChildren(...content);
    this.drawing.change({ chosen: chosen.filter((parcel) => this.parcels.isDrawn(parcel)) });
  }

  count(number) {
    return written(number, 0, this.data.marks);
  }

  restyle(column, background) {
    const colours = column && colouring(column, this.data.statuses);
    this.drawing.change({ colours, background });
    const legend = legendOf(colours, background, (number) => this.count(number));
    this.root.querySelector(".map-legend").replaceChildren(...legend);
  }
}

function connectControls(root, map) {
  const { columns, backgrounds, canvas } = map;
  const [find, zoomIn, zoomOut, all, colour, background] = ["find", "in", "out", "all", "colour", "background"].map(
    (name) => root.querySelector(`[name=${name}]`),
  );
  const input = root.querySelector("input");
  find.onclick = () => map.find(input.value);
  input.addEventListener("keydown", (event) => event.key === "Enter" && map.find(input.value));
  zoomIn.onclick = () => map.zoom(2);
  zoomOut.onclick = () => map.zoom(0.5);
  all.onclick = () => map.showAll();
  for (const listen of [listenToPointers, listenToWheel, listenToKeys]) listen(canvas, map);

  for (const [label, own] of byGroup(columns)) {
    const options = own.map((column) => new Option(column.title, columns.indexOf(column)));
    colour.append(element("optgroup", { label }, ...options));
  }
  background.append(...backgrounds.map(({ title }, place) => new Option(title, place)));
  background.parentElement.hidden = !backgrounds.length;
  background.value = backgrounds.length ? 0 : "";
  let isColourChosen = false;
  const restyle = () => {
    const beneath = backgrounds[background.value];
    // Until the reader chooses a column, the statuses are shown, unless they would hide a coloured background.
    if (!isColourChosen) colour.value = beneath?.ramp ? "" : columns.findIndex((column) => column.isStatus);
    map.restyle(columns[colour.value], beneath);
  };
  background.onchange = restyle;
  colour.onchange = () => {
    isColourChosen = true;
    restyle();
  };
  restyle();
}

async function withImage(background) {
  const image = element("img", { src: background.source });
  await image.decode();
  return { ...background, image: await createImageBitmap(image) };
}

const data = JSON.parse(document.querySelector("#map-data").textContent);
const [ids, columns, backgrounds] = await Promise.all([
  unpackedTexts(data.ids),
  Promise.all(data.columns.map((column) => readColumn(column, data.marks))),
  Promise.all(data.backgrounds.map(withImage)),
]);
const outlines = [...document.querySelectorAll(".map-outlines")].map((part) => part.textContent);
const parcels = new Parcels(data.parts, outlines, columns[0].numbers); // the first column is the true area
const root = document.querySelector(".map");
const map = new ParcelMap(root, data, { parcels, ids, columns, backgrounds });
root.hidden = false;
map.showAll();
connectControls(root, map);
new ResizeObserver(() => map.resized()).observe(map.canvas);
