// What stands beside and below the map. Text is only ever appended as text, so a user's markup stays as it is written.

const MOST_CHOICES = 30;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

function byGroup(columns) {
  const groups = new Set(columns.map((column) => column.group));
  return [...groups].map((group) => [group, columns.filter((column) => column.group === group)]);
}

function figuresOf(parcel, columns) {
  const line = ({ title, text, numbers }) =>
    element("div", {}, element("dt", {}, title), element("dd", {}, text(numbers[parcel])));
  return byGroup(columns).flatMap(([group, own]) => [element("h4", {}, group), element("dl", {}, ...own.map(line))]);
}

// A button for each of the first parcels.
function choicesOf(heading, found, nameOf, choose) {
  if (!found.length) return [];
  const button = (parcel) => element("button", { onclick: () => choose(parcel) }, nameOf(parcel));
  const buttons = found.slice(0, MOST_CHOICES).map(button);
  const rest = found.length > MOST_CHOICES ? [element("p", {}, words.first)] : [];
  return [element("p", {}, heading), element("div", { className: "map-choices" }, ...buttons), ...rest];
}

function legendOf(colours, background, count) {
  const swatch = (fill, className = "") => element("i", { className, style: `background: ${fill}` });
  const hatched = `repeating-linear-gradient(135deg, white 0 3px, ${MISSING} 3px 4.5px)`;
  const entries = [];
  if (colours) {
    entries.push(element("b", {}, colours.title));
    for (const each of colours.classes.filter((each) => each.count)) {
      const fill = each.isMissing ? hatched : each.colour;
      entries.push(element("span", {}, swatch(fill), each.label, element("small", {}, `(${count(each.count)})`)));
    }
  }
  if (background?.ramp) {
    const { colours: tints, ends } = background.ramp;
    const ramp = swatch(`linear-gradient(to right, ${tints})`, "ramp");
    entries.push(element("span", {}, element("b", {}, background.title), " ", ends[0], ramp, ends[1]));
  }
  return entries;
}

// The longest round distance that fits, as it is on the ground across the middle of the view.
function drawScaleBar(bar, view, { size, groundScale, marks }) {
  const between = (values, share, valueOf) => {
    const place = Math.min(Math.max(share, 0), 1) * (values.length - 1);
    const [low, high] = [Math.floor(place), Math.ceil(place)].map((i) => valueOf(values[i]));
    return low && high && low + (place % 1) * (high - low);
  };
  const perPixel = between(groundScale, view.y / size[1], (row) => between(row, view.x / size[0], Number)) / view.scale;
  bar.hidden = !perPixel;
  if (bar.hidden) return;
  const power = 10 ** Math.floor(Math.log10(140 * perPixel));
  const metres = power * ([5, 2].find((times) => times * power <= 140 * perPixel) ?? 1);
  const [unit, length] = metres < 1 ? ["cm", 0.01] : metres < 1000 ? ["m", 1] : ["km", 1000];
  bar.textContent = `${written(Math.round(metres / length), 0, marks)} ${unit}`;
  bar.style.width = `${metres / perPixel}px`;
}
