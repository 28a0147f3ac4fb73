// The chosen link's plots.

import {follow} from "./feed.js";
import {clock, duration, rate, short, wayName} from "./format.js";

const span = 30; // seconds
const colours = ["#1f6fd6", "#d9730d"]; // from A to B, and back
const axis = {stroke: "#5f6c7d", font: "11px system-ui, sans-serif", grid: {stroke: "#eef1f5", width: 1}, ticks: {show: false}};
const total = drops => Object.values(drops).reduce((a, b) => a + b, 0);
const brief = v => v >= 1e9 ? short(v / 1e9) + "G" : v >= 1e6 ? short(v / 1e6) + "M" : v >= 1e3 ? short(v / 1e3) + "k" : short(v);
const wholeSteps = Array.from({length: 14}, (_, i) => [1, 2, 5].map(n => n * 10 ** i)).flat();

// Each line is drawn for both directions. A ceiling is dashed, and is left out of
// the scale until the traffic comes near it.
const kinds = {
  queue: {
    lines: [{of: w => w.queue, fill: "22"}], ceiling: w => w.limit, least: 4,
    unit: "packets, peak", text: w => w.queue,
  },
  throughput: {
    lines: [{of: w => w.peak, faint: true}, {of: w => w.sent, fill: "22"}], ceiling: w => w.rate, least: 1000,
    unit: "b/s, mean and peak", text: w => rate(w.sent),
  },
  drops: {
    lines: [{of: w => total(w.drops), fill: "ff", bars: true}], least: 4,
    unit: "packets in 100 ms", text: w => total(w.drops),
  },
};

// Only a link with an AQM or a trace has this plot.
const sojourn = {
  lines: [{of: w => w.sojourn_ns / 1e6, fill: "22"}], least: 4,
  unit: "ms, of the oldest packet", text: w => short(w.sojourn_ns / 1e6),
};

class Plot {
  constructor(id, kind) {
    this.kind = kind;
    this.figure = d3.select(`#${id}`);
    this.figure.select(".unit").text(kind.unit);
    this.points = [];
    this.columns = kind.lines.flatMap(line => [0, 1].map(side => ({...line, side})));
    if (kind.ceiling) this.columns.push(...[0, 1].map(side => ({of: w => kind.ceiling(w) || null, side, ceiling: true})));
    const frame = this.figure.select(".plot").node();
    this.plot = new uPlot({
      width: 300, height: 100, legend: {show: false}, padding: [8, 18, 0, 0],
      cursor: {y: false, points: {show: false}, drag: {x: false, y: false}, sync: {key: "link"}},
      scales: {x: {time: false, range: () => this.times()}, y: {range: () => [0, this.top()]}},
      axes: [
        {...axis, size: 24, space: 60, incrs: [1, 2, 5, 10, 15, 30], values: (_, ticks) => ticks.map(clock)},
        {...axis, size: 46, space: 26, incrs: wholeSteps, values: (_, ticks) => ticks.map(brief)},
      ],
      series: [{}, ...this.columns.map(c => ({
        stroke: c.ceiling ? "#5f6c7d" : colours[c.side] + (c.faint ? "88" : ""),
        fill: c.fill && colours[c.side] + c.fill, dash: c.ceiling && [4, 4],
        width: c.bars ? 0 : c.faint || c.ceiling ? 1 : 1.5, points: {show: false},
        paths: c.bars ? uPlot.paths.bars({size: [1, 4, 1]}) : undefined,
      }))],
      hooks: {setCursor: [() => this.caption()]},
    }, [[], ...this.columns.map(() => [])], frame);
    new ResizeObserver(() => this.plot.setSize({width: frame.clientWidth, height: frame.clientHeight})).observe(frame);
  }

  // times gives the axis, which grows to the span as points come.
  times() {
    const first = this.points[0]?.time ?? 0;
    return [first, Math.max(first + span / 5, this.points.at(-1)?.time ?? 0)];
  }

  top() {
    const most = columns => Math.max(0, ...this.points.flatMap(p => p.ways ? columns.map(c => c.of(p.ways[c.side])) : []));
    const seen = most(this.columns.filter(c => !c.ceiling)), ceiling = most(this.columns.filter(c => c.ceiling));
    return 1.08 * Math.max(this.kind.least, seen, seen > ceiling / 3 ? ceiling : 0);
  }

  show(points) {
    this.points = points;
    this.plot.setData([points.map(p => p.time), ...this.columns.map(c => points.map(p => p.ways ? c.of(p.ways[c.side]) : null))]);
    this.caption();
  }

  // caption gives the values under the pointer, or else the latest.
  caption() {
    const point = this.points[this.plot?.cursor.idx] ?? this.points.at(-1);
    this.figure.select(".values").selectAll("span").data(point?.ways ?? []).join("span")
      .style("color", (_, side) => colours[side]).text(this.kind.text);
  }
}

export class LinkPanel {
  constructor(chart) {
    this.chart = chart;
    d3.select("#hold").on("click", () => this.hold(!this.held));
  }

  // hold freezes the plots, which go on collecting.
  hold(held) {
    this.held = held;
    d3.select("#hold").text(held ? "Resume" : "Pause").attr("hidden", null);
  }

  // setChart finds the chosen link again. If it has gone, its plots stay as they are.
  setChart(chart) {
    const index = chart.ids.indexOf(this.id);
    Object.assign(this, {chart, index: index < 0 ? undefined : index});
    if (this.id === undefined || index >= 0) return;
    this.stop();
    d3.select("#link-state").text("removed");
  }

  choose(index) {
    if (index === this.index) return;
    this.stop?.();
    Object.assign(this, {index, id: this.chart.ids[index], points: [], reasons: new Map(), marked: 0});
    this.hold(false);
    d3.select("#link-name").text(this.chart.ports[index].join(" – "));
    d3.select("#link-hint").attr("hidden", "");
    d3.select("#plots").attr("hidden", null);
    this.plots ??= Object.entries(kinds).map(([id, kind]) => new Plot(id, kind));
    this.stop = follow(`api/links/${index}?id=${this.id}`, point => this.add(point));
  }

  add(point) {
    // A point without values breaks the lines where the page was not watching.
    const last = this.points.at(-1);
    if (last && point.time - last.time > 1) this.points.push({time: last.time + 0.1});
    this.points = [...this.points.filter(p => p.time > point.time - span), point];
    for (const [reason, n] of point.ways.flatMap(w => Object.entries(w.drops))) {
      this.reasons.set(reason, (this.reasons.get(reason) ?? 0) + n);
    }
    for (const w of point.ways) this.marked += w.marked;
    if (!this.held) this.frame ??= requestAnimationFrame(() => this.draw());
  }

  draw() {
    this.frame = null;
    const point = this.points.at(-1);
    if (!point || this.index === undefined) return;
    const managed = this.points.some(p => p.ways?.some(w => w.managed));
    d3.select("#sojourn").attr("hidden", managed ? null : "");
    if (managed) (this.sojourn ??= new Plot("sojourn", sojourn)).show([...this.points]);
    for (const plot of this.plots) plot.show([...this.points]);
    d3.select("#link-state").text(point.down ? "down" : "");
    const rows = d3.select("#ways tbody").selectAll("tr").data(point.ways).join("tr");
    rows.selectAll("td").data((w, side) => [{text: wayName(this.chart, this.index, side), colour: colours[side]}, {text: w.shape}])
      .join("td").text(cell => cell.text).style("color", cell => cell.colour);

    const peaked = point.ways.filter(w => w.window_ns < 100e6); // a window of the whole point has no peak
    const windows = [...new Set(peaked.map(w => duration(w.window_ns)))].join(" or ");
    const notes = ["Dashed: the limit." + (windows && ` Thin: the busiest ${windows} of each 100 ms.`)];
    point.ways.forEach((w, side) => {
      if (w.sampled_ns && w.rate) notes.push(`The queue of ${this.chart.ports[this.index][side]} is sampled every ${duration(w.sampled_ns)}.`);
      if (w.drop_probability) notes.push(`The drop probability at ${this.chart.ports[this.index][side]} is ${short(100 * w.drop_probability)}%.`);
    });
    if (this.marked) notes.unshift(`Marked while watched: ${this.marked.toLocaleString("en")}.`);
    const reasons = [...this.reasons].map(([reason, n]) => `${n.toLocaleString("en")} ${reason}`);
    notes.unshift(`Dropped while watched: ${reasons.join(", ") || "none"}.`);
    d3.select("#link-note").text(notes.join("\n"));
  }
}
