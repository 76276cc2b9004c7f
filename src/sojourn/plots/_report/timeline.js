// Puts a plot that zooms and pans in place of each still timeline. timeline.py packs its bins of rows.
"use strict";

const TYPES = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array };
const INK = "#24292f", GREY = "#6e7781", DAY = 864e5, MOST_BANDS = 400, FEWEST_BINS = 4;
const HELP = "Drag to pan. To zoom, pinch, double-click, or scroll with Ctrl held. Keys: ← → + − Home End, and 0 for all.";
const MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split(" ");

const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const grouped = (count) => count.toLocaleString("en");
const rounded = (value, digits) => String(Number(value.toPrecision(digits)));
const iso = (time, letters) => new Date(time).toISOString().slice(0, letters).replace("T", " ");
const onClock = (clock, time) => (Number.isNaN(time) ? "unknown" : clock.letters ? iso(time, clock.letters) : rounded(time, time % 1 && time < 1e4 ? 7 : 15));
const between = (first, last) => (first === last ? first : `${first} to ${last}`);

// All text goes in by this way, so that a name is never read as markup.
function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

async function unpack(text) {
  const letters = atob(text), deflated = new Uint8Array(letters.length);
  for (let i = 0; i < letters.length; i++) deflated[i] = letters.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const bytes = new Uint8Array(await new Response(stream).arrayBuffer());
  let at = bytes.indexOf(10) + 1;
  const about = JSON.parse(new TextDecoder().decode(bytes.subarray(0, at))), bins = {};
  for (const [name, type, size] of about.arrays) {
    const own = new Uint8Array((bins[name] = new TYPES[type](size)).buffer), width = Number(type[1]);
    for (let plane = 0, sum = 0; plane < width; plane++)
      for (let i = plane; i < own.length; i += width) own[i] = sum = (sum + bytes[at++]) & 255;
  }
  return [about, bins];
}

// Pairs of a place and its label, at most about `count`.
function numberTicks(low, high, count, whole) {
  const least = (high - low) / count, power = 10 ** Math.floor(Math.log10(least));
  const step = Math.max([1, 2, 5, 10].find((size) => size * power >= least) * power, whole ? 1 : 0), first = Math.ceil(low / step);
  const places = Array.from({ length: count + 1 }, (_, k) => (first + k) * step).filter((place) => place <= high);
  const large = step >= 1 && Math.max(-low, high) >= 1e4 && Math.max(-low, high) < 1e12;
  return places.map((place) => [place, large ? grouped(place + 0) : rounded(place, 14)]);
}

function dateTicks(low, high, count, letters) {
  const least = Math.max((high - low) / count, letters === 10 ? DAY : 0), year = (time) => new Date(time).getUTCFullYear();
  const monthly = (years, month) => new Date(0).setUTCFullYear(years, month);
  let ticks;
  if (least > 183 * DAY) {
    ticks = numberTicks(year(low), year(high) + 1, count + 1, true).map(([years]) => [monthly(years, 0), String(years)]);
  } else if (least > 14 * DAY) {
    const step = [1, 2, 3, 6].find((months) => months * 30.5 * DAY >= least);
    const times = Array.from({ length: count + 14 }, (_, k) => monthly(year(low), k * step));
    ticks = times.map((time) => [time, `${MONTHS[new Date(time).getUTCMonth()]} ${year(time)}`]);
  } else {
    const seconds = [0.001, 0.01, 0.1, 0.5, 1, 5, 15, 30, 60, 300, 900, 1800, 3600, 10800, 21600, 43200];
    const step = [...seconds.map((size) => size * 1000), DAY, 2 * DAY, 7 * DAY, 14 * DAY].find((size) => size >= least);
    const times = Array.from({ length: count + 1 }, (_, k) => (Math.ceil(low / step) + k) * step);
    ticks = times.map((time) => [time, time % DAY ? iso(time, step < 1e3 ? 23 : step < 6e4 ? 19 : 16).slice(11) : iso(time, 10)]);
  }
  return ticks.filter(([time]) => low <= time && time <= high);
}

// The bins of one timeline, and what they say in words.
class Rows {
  constructor(about, bins) {
    Object.assign(this, { xEnd: bins.x, timeEnd: bins.time }, bins, { about, size: bins.x.length });
    this.columns = about.columns.map((column, k) => ({
      ...column,
      low: bins[`low${k}`],
      high: bins[`high${k}`] ?? bins[`low${k}`],
      lowState: bins[`lowState${k}`] ?? bins.path,
      highState: bins[`highState${k}`] ?? bins.path,
    }));
    // A bin reaches half way to its neighbours.
    const { x, xEnd, size } = this, half = ((xEnd[size - 1] - x[0]) / (this.edges[size] - 1) || 1) / 2;
    this.walls = Float64Array.from(this.edges, (_, i) => (i === 0 ? x[0] - half : i === size ? xEnd[i - 1] + half : (xEnd[i - 1] + x[i]) / 2));
  }

  count(first, last = first) {
    return this.edges[last + 1] - this.edges[first];
  }

  binAt(place) {
    let low = 0, high = this.size - 1;
    while (low < high) {
      const middle = (low + high + 1) >> 1;
      if (this.walls[middle] <= place) low = middle;
      else high = middle - 1;
    }
    return low;
  }

  beginsSequence(i) {
    return i === 0 || (this.sequence !== undefined && this.sequence[i] !== this.sequenceEnd[i - 1]);
  }

  // Pairs of a state and its chance in whole percent, for the likeliest few.
  *chancesAt(i) {
    for (let k = i; k < this.chances.length; k += this.size) yield [this.likeliest[k], this.chances[k]];
  }

  valueAt(column, i) {
    const { symbols, marked, low, high } = column;
    if (marked) return symbols.filter((_, code) => (low[i] >> code) & 1).join(", ") || "missing";
    const text = (values) => (symbols ? symbols[values[i]] : rounded(values[i], values instanceof Float32Array ? 7 : 15));
    return Number.isNaN(low[i]) ? "missing" : between(text(low), text(high));
  }

  // Lines of a name, a value and perhaps a colour.
  describe(i) {
    const { about } = this, several = this.count(i) > 1, lines = [];
    const span = (clock, first, last) => [clock.name, between(onClock(clock, first[i]), onClock(clock, last[i]))];
    if (this.sequence) {
      const [first, last] = [this.sequence[i], this.sequenceEnd[i]];
      const steps = between(this.step[i], this.step[i] + this.count(i) - 1);
      lines.push([between(about.sequences[first], about.sequences[last]), first === last ? `step ${steps}` : ""]);
    } else lines.push(span(about.x, this.x, this.xEnd));
    if (about.time) lines.push(span(about.time, this.time, this.timeEnd));
    if (several) lines.push(["a summary of", `${grouped(this.count(i))} rows`]);
    lines.push(...this.columns.map((column) => [column.name, this.valueAt(column, i)]));
    lines.push([several ? "path, mostly" : "likeliest path", about.states[this.path[i]]]);
    for (const [state, chance] of this.chancesAt(i))
      if (chance || about.states.length <= 4)
        lines.push([about.states[state], chance === 0 ? "<1%" : chance === 100 ? ">99%" : `${chance}%`, about.colours[state]]);
    return lines;
  }
}

// One drawing of the bins between two places on the axis.
class Drawing {
  constructor(canvas, rows, from, to) {
    const width = canvas.clientWidth, scale = window.devicePixelRatio, narrow = width < 600;
    const tall = (rows.columns.length === 1 ? 220 : 135) * (narrow ? 0.8 : 1), top = rows.sequence ? 18 : 8;
    const foot = top + rows.columns.length * (tall + 12) + 70, height = foot + 42;
    canvas.style.height = `${height}px`;
    [canvas.width, canvas.height] = [Math.round(width * scale), Math.round(height * scale)];
    const pen = canvas.getContext("2d");
    pen.scale(scale, scale);
    pen.font = `12px ${getComputedStyle(canvas).fontFamily}`;
    pen.textBaseline = "middle";
    Object.assign(this, { pen, rows, from, to, top, foot, scale, left: narrow ? 62 : 76, right: width - 8 });
    Object.assign(this, { first: rows.binAt(from), last: rows.binAt(to), colours: rows.about.colours });
    this.groups = this.byPixel();
    rows.columns.forEach((column, k) => this.column(column, top + k * (tall + 12), tall));
    this.chances(foot - 70, 70);
    this.axis();
  }

  across(place) {
    return this.left + ((place - this.from) / (this.to - this.from)) * (this.right - this.left);
  }

  placeOf(pixel) {
    return this.from + ((pixel - this.left) / (this.right - this.left)) * (this.to - this.from);
  }

  // The first and last of the bins that share each column of pixels.
  byPixel() {
    const groups = [];
    for (let i = this.first; i <= this.last; ) {
      const next = this.rows.binAt(this.placeOf(Math.floor(this.across(this.rows.walls[i])) + 1));
      const stop = clamp(next, i + 1, this.last + 1);
      groups.push([i, stop - 1]);
      i = stop;
    }
    return groups;
  }

  box(colour, left, top, width, height) {
    this.pen.fillStyle = colour;
    this.pen.fillRect(left, top, width, height);
  }

  // From wall to wall of some bins, on whole pixels so that no seams show.
  slab(colour, first, last, top, height) {
    const at = (i) => Math.round(clamp(this.across(this.rows.walls[i]), this.left, this.right) * this.scale) / this.scale;
    this.box(colour, at(first), top, at(last + 1) - at(first), height);
  }

  write(text, x, y, align, room, colour = GREY) {
    let shown = text.slice(0, 200);
    while (shown.length > 2 && this.pen.measureText(shown).width > room) shown = `${shown.slice(0, -2)}…`;
    Object.assign(this.pen, { fillStyle: colour, textAlign: align }).fillText(shown, x, y);
  }

  frame(name, top, height, ticks, paint) {
    const { pen, left, right, rows } = this;
    pen.save();
    pen.beginPath();
    pen.rect(left, top, right - left, height);
    pen.clip();
    paint();
    for (const i of this.starts()) if (i) this.box(GREY, this.across(rows.walls[i]), top, 0.7, height);
    pen.restore();
    this.box(GREY, left - 1, top, 1, height);
    this.box(GREY, left - 1, top + height, right - left + 1, 1);
    for (const [y, label] of ticks) {
      this.box(GREY, left - 5, y, 4, 1);
      pen.textAlign = "right";
      pen.fillText(label, left - 7, y, left - 22);
    }
    pen.save();
    pen.rotate(-Math.PI / 2);
    this.write(name, -top - height / 2, 8, "center", height + 8, INK);
    pen.restore();
  }

  // The bins in view that pass a test, or none if they are more than `most`.
  few(most, test) {
    const found = [];
    for (let i = this.first; i <= this.last && found.length <= most; i++) if (i === this.first || test(i)) found.push(i);
    return found.length > most ? [] : found;
  }

  starts() {
    return this.rows.sequence ? (this.found ??= this.few(100, (i) => this.rows.beginsSequence(i))) : [];
  }

  limits({ symbols, low, high }) {
    if (symbols) return [-0.6, symbols.length - 0.4];
    let least = Infinity, most = -Infinity;
    for (let i = this.first; i <= this.last; i++) {
      if (low[i] < least) least = low[i];
      if (high[i] > most) most = high[i];
    }
    const margin = 0.06 * (most - least) || 0.1 * Math.abs(most) || 1;
    return least > most ? [NaN, NaN] : [least - margin, most + margin];
  }

  column(column, top, height) {
    const { rows, pen } = this, [least, most] = this.limits(column), { symbols } = column;
    const up = (value) => top + ((most - value) / (most - least)) * height;
    const every = Math.ceil((14 * symbols?.length) / height);
    const ticks = symbols
      ? symbols.map((symbol, code) => [code, symbol.slice(0, 12)]).filter(([code]) => code % every === 0)
      : numberTicks(least, most, Math.round(height / 32));
    this.frame(column.name, top, height, ticks.map(([value, label]) => [up(value), label]), () => {
      const stays = this.few(MOST_BANDS, (i) => rows.path[i] !== rows.path[i - 1]);
      pen.globalAlpha = 0.13;
      stays.forEach((i, k) => this.slab(this.colours[rows.path[i]], i, (stays[k + 1] ?? this.last + 1) - 1, top, height));
      pen.globalAlpha = 1;
      const lined = !column.marked && this.last - this.first < 4 * (this.right - this.left);
      if (lined) this.lines(column, up);
      for (const [first, last] of this.groups)
        if (column.marked) this.marks(column, first, last, up);
        else if (!lined || rows.count(first, last) > last - first + 1) this.extremes(column, first, last, up);
    });
  }

  // Each row colours the line up to half way to its neighbours.
  lines({ low, symbols }, up) {
    const { rows, pen } = this, sparse = this.last - this.first < 150;
    const drawn = (i) => rows.count(i) === 1 && !Number.isNaN(low[i]);
    const joined = (i) => !symbols && drawn(i - 1) && drawn(i) && !rows.beginsSequence(i);
    Object.assign(pen, { lineWidth: this.last - this.first > 1500 ? 0.9 : 1.5, lineJoin: "round" });
    for (let i = this.first; i <= this.last; i++) {
      if (!drawn(i)) continue;
      const x = this.across(rows.x[i]), y = up(low[i]);
      pen.strokeStyle = pen.fillStyle = this.colours[rows.path[i]];
      pen.beginPath();
      if (joined(i)) pen.lineTo(this.across(rows.walls[i]), up(low[i - 1] / 2 + low[i] / 2));
      pen.lineTo(x, y);
      if (joined(i + 1)) pen.lineTo(this.across(rows.walls[i + 1]), up(low[i] / 2 + low[i + 1] / 2));
      pen.stroke();
      if (sparse || !(joined(i) || joined(i + 1))) {
        pen.beginPath();
        pen.arc(x, y, sparse ? 2.6 : 1.4, 0, 2 * Math.PI);
        pen.fill();
      }
    }
  }

  // Where some bins lie, as a left edge and a width of at least `least`.
  reach(first, last, least) {
    const left = this.across(this.rows.x[first]), width = this.across(this.rows.xEnd[last]) - left;
    return [left - least / 2, width + least];
  }

  extremes({ low, high, lowState, highState }, first, last, up) {
    const ranges = new Map();
    const widen = (state, least, most) => {
      const range = ranges.get(state);
      if (!range) ranges.set(state, [least, most]);
      else if (least < range[0] || most > range[1]) ranges.set(state, [Math.min(least, range[0]), Math.max(most, range[1])]);
    };
    for (let i = first; i <= last; i++) {
      const middle = low[i] / 2 + high[i] / 2;
      if (Number.isNaN(middle)) continue;
      widen(lowState[i], low[i], middle);
      widen(highState[i], middle, high[i]);
    }
    // The states that reach furthest go behind, where they cannot hide the others.
    const [left, width] = this.reach(first, last, 1.2);
    for (const [state, [least, most]] of [...ranges].sort(([, a], [, b]) => b[1] - b[0] - (a[1] - a[0])))
      this.box(this.colours[state], left, up(most) - 0.6, width, up(least) - up(most) + 1.2);
  }

  // A mark for each symbol, in the colour of the state that most often holds where it occurs.
  marks({ low, symbols }, first, last, up) {
    const size = clamp((0.7 * (this.right - this.left)) / this.rows.count(this.first, this.last), 1, 8);
    const [left, width] = this.reach(first, last, size), { path } = this.rows;
    symbols.forEach((_, code) => {
      const counts = [];
      let owner;
      for (let i = first; i <= last; i++)
        if ((low[i] >> code) & 1 && (counts[path[i]] = (counts[path[i]] ?? 0) + 1) >= (counts[owner] ?? 0)) owner = path[i];
      if (owner !== undefined) this.box(this.colours[owner], left, up(code + 0.3), width, up(0) - up(0.6));
    });
  }

  chances(top, height) {
    const { rows } = this, ticks = [0, 50, 100].map((share) => [top + height * (1 - share / 100), `${share}%`]);
    const whole = rows.chances.length === rows.size * this.colours.length;
    this.frame("chance", top, height, ticks, () => {
      for (const [first, last] of this.groups) {
        const sums = new Float64Array(this.colours.length);
        for (let i = first; i <= last; i++)
          for (let k = i; k < rows.chances.length; k += rows.size) sums[rows.likeliest[k]] += rows.chances[k] * rows.count(i);
        // Each layer is painted from the floor, over the taller ones.
        let reached = sums.reduce((a, b) => a + b);
        const full = whole ? reached : 100 * rows.count(first, last);
        for (let state = sums.length - 1; state >= 0; reached -= sums[state--])
          if (sums[state]) this.slab(this.colours[state], first, last, top + height * (1 - reached / full), height);
      }
    });
  }

  axis() {
    const { rows, left, right, foot, from, to } = this, { name, letters, whole } = rows.about.x;
    const count = Math.max(Math.floor((right - left) / 90), 3);
    for (const [place, label] of letters ? dateTicks(from, to, count, letters) : numberTicks(from, to, count, whole)) {
      const x = this.across(place), half = this.pen.measureText(label).width / 2;
      this.box(GREY, x - 0.5, foot, 1, 5);
      this.write(label, Math.min(x, right + 8 - half), foot + 14, "center", Infinity);
    }
    const days = letters > 10 && to - from < 3 * DAY ? `, ${between(iso(from, 10), iso(to, 10))}` : "";
    this.write(name + days, (left + right) / 2, foot + 33, "center", right - left, INK);
    this.starts().forEach((i, k, starts) => {
      const x = Math.max(this.across(rows.walls[i]), left) + 3;
      const room = (k + 1 < starts.length ? this.across(rows.walls[starts[k + 1]]) : right) - x;
      const label = rows.about.sequences[rows.sequence[i]];
      if (room > Math.min(this.pen.measureText(label).width, 120)) this.write(label, x, 9, "left", room);
    });
  }
}

// The part in view and the bin under the pointer, as mouse, touch and keys change them.
class Timeline {
  constructor(figure, rows) {
    const live = add(figure, "div", { className: "live" }), bar = add(live, "div", { className: "bar" });
    Object.assign(this, { rows, start: rows.walls[0], end: rows.walls[rows.size], pointers: new Map(), bin: null });
    const button = (textContent, ariaLabel, onclick) => add(bar, "button", { type: "button", textContent, ariaLabel, onclick });
    button("+", "Zoom in", () => this.zoom(0.5));
    button("−", "Zoom out", () => this.zoom(2));
    button("Show all", "Show all", () => this.show(this.start, this.end));
    this.status = add(bar, "span", { className: "status" });
    const stage = add(live, "div", { className: "stage" });
    this.canvas = add(stage, "canvas", { tabIndex: 0, role: "application", ariaLabel: `The timeline. ${HELP}` });
    this.cursor = add(stage, "div", { className: "cursor", hidden: true });
    this.readout = add(stage, "div", { className: "readout", role: "status" });
    if (figure === document.querySelector("[data-rows]")) add(live, "p", { className: "help", textContent: HELP });
    [this.from, this.to] = [this.start, this.end];
    this.draw();
    this.listen();
    new ResizeObserver(() => this.later()).observe(stage);
  }

  listen() {
    const { canvas, pointers } = this, pixel = (event) => event.clientX - canvas.getBoundingClientRect().left;
    const point = (event) => {
      this.height = event.pointerType === "touch" ? 0 : event.offsetY;
      this.point(this.rows.binAt(clamp(this.placeOf(pixel(event)), this.from, this.to)));
    };
    canvas.onpointerdown = (event) => {
      if (event.button) return;
      canvas.setPointerCapture(event.pointerId);
      pointers.set(event.pointerId, pixel(event));
      point(event);
    };
    canvas.onpointermove = (event) => {
      if (!pointers.has(event.pointerId)) return point(event);
      // What lies under each finger stays under it.
      const before = pointers.get(event.pointerId), now = pixel(event);
      const other = [...pointers].find(([id]) => id !== event.pointerId)?.[1];
      pointers.set(event.pointerId, now);
      if (other === undefined) this.pan(this.placeOf(before) - this.placeOf(now));
      else this.zoom(Math.max(Math.abs(before - other), 20) / Math.max(Math.abs(now - other), 20), this.placeOf(other));
    };
    canvas.onpointerup = canvas.onpointercancel = (event) => pointers.delete(event.pointerId);
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && this.point(null);
    canvas.onblur = () => this.point(null);
    canvas.ondblclick = (event) => this.zoom(event.shiftKey ? 3 : 1 / 3, this.placeOf(pixel(event)));
    const wheel = (event) => {
      const unit = event.deltaMode ? 30 : 1, zooms = event.ctrlKey || event.metaKey;
      if (zooms) this.zoom(Math.exp(clamp(event.deltaY * unit, -50, 50) / 100), this.placeOf(pixel(event)));
      else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.pan(this.placeOf(event.deltaX * unit) - this.placeOf(0));
      else return; // the page scrolls
      event.preventDefault();
      point(event);
    };
    canvas.addEventListener("wheel", wheel, { passive: false });
    canvas.onkeydown = (event) => {
      const arrow = (way) => () => (event.shiftKey ? this.pan((way * (this.to - this.from)) / 2) : this.step(way));
      const act = {
        ArrowLeft: arrow(-1),
        ArrowRight: arrow(1),
        Home: () => this.visit(0),
        End: () => this.visit(this.rows.size - 1),
        "+": () => this.zoom(0.5),
        "=": () => this.zoom(0.5),
        "-": () => this.zoom(2),
        0: () => this.show(this.start, this.end),
        Escape: () => this.point(null),
      }[event.key];
      if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      this.height = 0;
      act();
    };
  }

  // By the view that is wanted, which may not be drawn yet.
  placeOf(pixel) {
    return this.from + ((pixel - this.drawing.left) / (this.drawing.right - this.drawing.left)) * (this.to - this.from);
  }

  middle(bin) {
    return (this.rows.x[bin] + this.rows.xEnd[bin]) / 2;
  }

  inView(bin) {
    return bin !== null && this.rows.walls[bin + 1] >= this.from && this.rows.walls[bin] <= this.to;
  }

  show(from, to) {
    const width = Math.min(to - from, this.end - this.start);
    this.from = clamp(from, this.start, this.end - width);
    this.to = this.from + width;
    this.later();
  }

  pan(shift) {
    this.show(this.from + shift, this.to + shift);
  }

  zoom(factor, about = this.inView(this.bin) ? this.middle(this.bin) : (this.from + this.to) / 2) {
    const { rows, from, to } = this;
    const finest = rows.binAt(to) - rows.binAt(from) < FEWEST_BINS || to - from < 1e-12 * Math.max(-from, to, this.end - this.start);
    if (factor > 1 || !finest) this.show(about - (about - from) * factor, about + (to - about) * factor);
  }

  // To the next bin or, where they are crowded, a few pixels on.
  step(way) {
    if (!this.inView(this.bin)) return this.visit(this.rows.binAt((this.from + this.to) / 2));
    const further = this.rows.binAt(this.middle(this.bin) + this.placeOf(2 * way) - this.placeOf(0));
    this.visit(clamp(way * Math.max(way * further, way * this.bin + 1), 0, this.rows.size - 1));
  }

  visit(bin) {
    const place = this.middle(bin), margin = (this.to - this.from) / 20;
    this.pan(place - clamp(place, this.from + margin, this.to - margin));
    this.point(bin);
  }

  point(bin) {
    if (bin !== this.bin) {
      this.readout.replaceChildren();
      for (const [name, value, colour] of bin === null ? [] : this.rows.describe(bin)) {
        const line = add(this.readout, "div"), label = add(line, "span");
        if (colour) add(label, "span", { className: "swatch" }).style.background = colour;
        label.append(`${name} `);
        add(line, "b", { textContent: value });
      }
    }
    this.bin = bin;
    this.place();
  }

  place() {
    const { drawing, readout, cursor, canvas } = this;
    readout.hidden = cursor.hidden = !this.inView(this.bin);
    if (cursor.hidden) return;
    const x = clamp(drawing.across(this.middle(this.bin)), drawing.left, drawing.right), room = canvas.clientWidth - readout.offsetWidth;
    Object.assign(cursor.style, { left: `${x}px`, top: `${drawing.top}px`, height: `${drawing.foot - drawing.top}px` });
    readout.style.left = `${clamp(x + 14 < room ? x + 14 : x - 14 - readout.offsetWidth, 0, room)}px`;
    readout.style.top = `${clamp(this.height + 14, 0, drawing.foot - readout.offsetHeight)}px`;
  }

  later() {
    this.frame ||= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = 0;
    if (!this.canvas.clientWidth) return; // as in print
    const { rows } = this, { first, last } = (this.drawing = new Drawing(this.canvas, rows, this.from, this.to));
    const shown = rows.count(first, last), all = rows.count(0, rows.size - 1);
    let widest = 1;
    for (let i = first; i <= last; i++) widest = Math.max(widest, rows.count(i));
    const part = shown === all ? `All ${grouped(all)} rows.` : `${grouped(shown)} of the ${grouped(all)} rows.`;
    const summary = ` To keep the page small, up to ${grouped(widest)} rows are summarised as one: their range, and their mean chances.`;
    this.status.textContent = part + (widest > 1 ? summary : "");
    this.place();
  }
}

// A browser that cannot unpack the rows keeps the still pictures.
if (window.DecompressionStream)
  for (const figure of document.querySelectorAll("[data-rows]"))
    unpack(figure.dataset.rows).then((contents) => {
      new Timeline(figure, new Rows(...contents));
      figure.classList.add("explored");
    });
