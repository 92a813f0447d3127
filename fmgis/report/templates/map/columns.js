// The parcels' ids and figures. Nothing is rounded here: interactive_map/columns.py has done that.

async function unpacked(base64) {
  const stream = new Blob([bytesOf(base64)]).stream().pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

async function unpackedTexts(text) {
  return JSON.parse(new TextDecoder().decode(await unpacked(text)));
}

async function unpackedNumbers(text) {
  const planes = await unpacked(text);
  const count = planes.length / 8;
  const bytes = new Uint8Array(planes.length);
  for (let plane = 0; plane < 8; plane++) {
    for (let i = 0; i < count; i++) bytes[8 * i + plane] = planes[plane * count + i];
  }
  return new Float64Array(bytes.buffer);
}

// `digits` is a whole number, of which the last `decimals` stand after the mark.
function written(digits, decimals, [thousands, point]) {
  const all = String(Math.abs(digits)).padStart(decimals + 1, "0");
  const whole = all.slice(0, all.length - decimals).replace(/\B(?=(\d{3})+$)/g, thousands);
  return (digits < 0 ? "-" : "") + whole + (decimals ? point + all.slice(-decimals) : "");
}

async function readColumn(column, marks) {
  const numbers = await unpackedNumbers(column.numbers);
  const texts = column.texts && (await unpackedTexts(column.texts));
  const ownMarks = [column.grouped ? marks[0] : "", marks[1]];
  const text = (number) => (texts ? texts[number] : written(number, column.decimals, ownMarks));
  return { ...column, numbers, texts, text: (number) => (Number.isNaN(number) ? "–" : text(number)) };
}

// 101/7, 101-7 and 101 7 are one id, whatever the case and the accents.
const searchKey = (text) => fold(text).trim().replace(/[\s/_-]+/g, "/");

class IdSearch {
  constructor(ids) {
    this.ids = ids;
  }

  // The parcels with this id, spelt exactly so if there are any; or else those whose id contains it.
  find(text) {
    const where = (values, test) => [...values.keys()].filter((parcel) => test(values[parcel]));
    const typed = text.trim();
    const exact = where(this.ids, (id) => id === typed);
    if (exact.length) return { same: exact, partly: [] };
    this.keys ??= this.ids.map(searchKey);
    const key = searchKey(text);
    const partly = where(this.keys, (each) => each.includes(key));
    const ends = (parcel) => this.keys[parcel].endsWith("/" + key); // a parcel's number without its block's
    const same = partly.filter((parcel) => this.keys[parcel] === key);
    return { same, partly: [...partly.filter(ends), ...partly.filter((parcel) => !ends(parcel))] };
  }
}
