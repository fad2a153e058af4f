// One run's 3D view and phase dial.

const TURN = 2 * Math.PI;

class Replay {
  constructor(element, run) {
    this.element = element;
    this.run = run;
    this.data = run.replay;
    this.drones = run.colors.length;
    [this.position, this.phase, this.gap] = ["position", "phase", "gap"].map((key) => unpack(this.data[key]));
    this.heard = unpack(this.data.heard);
    this.slots = this.heard.length / this.phase.length;
    element.querySelector(".hint").append(` ${this.data.heardLegend}`);
    this.space = element.querySelector(".space");
    if (this.data.stride > 1) {
      element.querySelector(".hint").append(` One step in ${this.data.stride} is replayed.`);
    }
  }

  draw() {
    const { low, high, curve: [x, y, z], center, travel, markerSize } = this.data;
    const size = high.map((top, axis) => top - low[axis]);
    const [width, depth, height] = size.map((side) => (1.35 * side) / Math.max(...size));
    const axis = (index) => ({
      title: { text: `${"xyz"[index]} (m)` },
      range: [low[index], high[index]],
      nticks: 6,
      showbackground: true,
      backgroundcolor: COLORS.pane,
      gridcolor: COLORS.faint,
      zeroline: false,
      showspikes: false,
    });
    const trace = (mode, look) => ({ type: "scatter3d", mode, x: [], y: [], z: [], hoverinfo: "skip", ...look });
    const floor = (this.floor = z.map(() => low[2] + 0.002 * size[2]));
    // A trail's colour is its drone's number on this scale.
    const wheel = [...this.run.colors, this.run.colors[0]].map((color, drone) => [drone / this.drones, color]);
    const colorscale = wheel.filter((_, drone) => drone % Math.ceil(this.drones / 64) === 0 || drone === this.drones);
    const traces = [
      trace("lines", { line: { width: 0.6 * markerSize, colorscale, cmin: 0, cmax: this.drones }, opacity: 0.6 }),
      trace("markers", {
        marker: { size: 0.5 * markerSize + 0.5 },
        hoverinfo: "all",
        hovertemplate: "drone_%{customdata}<br>%{x:.2f}, %{y:.2f}, %{z:.2f} m<extra></extra>",
      }),
      trace("markers", { marker: { size: 3, symbol: "x", color: COLORS.alarm } }),
      trace("lines", { x, y, z, line: { color: COLORS.muted, width: 2.5 } }),
      trace("lines", { x, y, z: floor, line: { color: COLORS.shadow, width: 2 } }),
    ];
    if (travel) {
      const [x, y, z] = center.map((middle, axis) => travel.map((moved) => middle + moved[axis]));
      traces.push(
        trace("markers", { marker: { size: 5, symbol: "cross", color: COLORS.ink } }),
        trace("lines", { x, y, z, line: { color: COLORS.muted, width: 2, dash: "dash" } }),
      );
    }
    if (this.slots) traces.push(trace("lines", { line: { color: COLORS.heard, width: 1.5 } }));
    this.lastTrace = traces.length - 1;
    const scene = {
      xaxis: axis(0),
      yaxis: axis(1),
      zaxis: axis(2),
      aspectmode: "manual",
      aspectratio: { x: width, y: depth, z: height },
      camera: { eye: { x: 1.34, y: -2, z: 1.1 }, center: { x: 0, y: 0, z: -0.2 } },
      dragmode: "turntable",
    };
    const layout = { scene, font: FONT, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 0 } };
    return Plotly.newPlot(this.space, traces, layout, PLOT_OPTIONS);
  }

  show(time) {
    time = Math.min(time, this.run.duration);
    const sample = this.sampleAt(time);
    const [trails, flying, down] = [0, 1, 2].map(() => ({ points: [], drones: [] }));
    const add = (group, drone, point) => group.points.push(point) && group.drones.push(drone);
    const tail = Math.max(0, time - this.data.trail);
    const oldest = this.sampleAt(tail);
    for (let drone = 0; drone < this.drones; drone++) {
      if (this.flies(sample, drone)) {
        add(flying, drone, this.pointAt(time, drone));
        if (tail === time) continue;
        add(trails, drone, this.pointAt(time, drone));
        for (let past = sample; past >= oldest && this.flies(past, drone); past--) {
          add(trails, drone, this.pointAt(Math.max(this.data.time[past], tail), drone));
        }
        add(trails, drone, [null, null, null]);
      } else if ((this.data.downAt[drone] ?? Infinity) <= time + 1e-9) {
        add(down, drone, this.pointAt(time, drone));
      }
    }
    const groups = [trails, flying, down];
    if (this.data.travel) groups.push(...this.curveAt(time));
    const traces = [...groups.keys()];
    if (this.slots) {
      groups.push(this.linksAt(time, flying.drones));
      traces.push(this.lastTrace);
    }
    const along = (axis) => groups.map((group) => group.points.map((point) => point[axis]));
    const only = (index, value) => groups.map((_, trace) => (trace === index ? value : undefined));
    this.showDial(sample, flying.drones);
    const roll = `${flying.drones.length} flying${down.drones.length ? ` · ${down.drones.length} down` : ""}`;
    this.element.querySelector(".roll").textContent = roll;
    const update = {
      x: along(0),
      y: along(1),
      z: along(2),
      customdata: groups.map((group) => group.drones),
      "line.color": only(0, trails.drones),
      "marker.color": only(1, flying.drones.map((drone) => this.run.colors[drone])),
    };
    return Plotly.restyle(this.space, update, traces);
  }

  // A line from each drone half of the way to each drone that it hears.
  linksAt(time, drones) {
    const points = drones.flatMap((drone) => {
      const [here, first] = [this.pointAt(time, drone), (this.sampleAt(time) * this.drones + drone) * this.slots];
      const others = [...this.heard.subarray(first, first + this.slots)].filter((other) => other >= 0);
      const halfWay = (other) => this.pointAt(time, other).map((there, axis) => (here[axis] + there) / 2);
      return others.flatMap((other) => [here, halfWay(other), [null, null, null]]);
    });
    return { points };
  }

  // A travelling curve, its shadow and its centre.
  curveAt(time) {
    const { curve, center, travel, time: times, smooth } = this.data;
    const sample = this.sampleAt(time);
    const next = smooth ? Math.min(sample + 1, times.length - 1) : sample;
    const share = next > sample ? (time - times[sample]) / (times[next] - times[sample]) : 0;
    const moved = travel[sample].map((before, axis) => (1 - share) * before + share * travel[next][axis]);
    const outline = curve[0].map((_, k) => moved.map((shift, axis) => curve[axis][k] + shift));
    const shadow = outline.map(([x, y], k) => [x, y, this.floor[k]]);
    return [outline, shadow, [moved.map((shift, axis) => center[axis] + shift)]].map((points) => ({ points }));
  }

  sampleAt(time) {
    const last = this.data.time.length - 1;
    if (time >= this.data.time[last] - 1e-9) return last;
    return Math.floor(time / (this.data.stride * this.run.dt) + 1e-6);
  }

  flies(sample, drone) {
    return !Number.isNaN(this.phase[sample * this.drones + drone]);
  }

  pointAt(time, drone) {
    const { time: times, smooth } = this.data;
    const sample = this.sampleAt(time);
    const moving = smooth && sample < times.length - 1 && this.flies(sample, drone);
    const share = moving ? (time - times[sample]) / (times[sample + 1] - times[sample]) : 0;
    const at = (k, axis) => this.position[3 * (k * this.drones + drone) + axis];
    return [0, 1, 2].map((axis) => (1 - share) * at(sample, axis) + share * at(moving ? sample + 1 : sample, axis));
  }

  showDial(sample, drones) {
    const canvas = this.element.querySelector(".dial canvas");
    const pen = canvas.getContext("2d");
    const { direction, markerSize } = this.data;
    const [inner, evenHeight, tallest, even] = [1.1, 0.28, 1.9, TURN / drones.length];
    const scale = canvas.width / 2 / (inner + tallest * evenHeight + 0.02);
    const circle = (x, y, radius) => {
      pen.beginPath();
      pen.arc(x, y, radius, 0, TURN);
    };
    pen.reset();
    pen.setTransform(scale, 0, 0, -scale, canvas.width / 2, canvas.height / 2);
    pen.lineWidth = 0.015;
    pen.strokeStyle = COLORS.shadow;
    circle(0, 0, 1);
    pen.lineTo(0.9, 0);
    pen.stroke();
    let error = 0;
    for (const drone of drones) {
      const [phase, gap] = [this.phase, this.gap].map((values) => values[sample * this.drones + drone]);
      const inset = drones.length <= 200 ? Math.min(0.025, 0.12 * gap) : 0;
      const [from, to] = [phase + direction * inset, phase + direction * (gap - inset)];
      error = Math.max(error, Math.abs(gap - even));
      pen.fillStyle = Math.abs(gap / even - 1) < DATA.settledShare ? COLORS.even : COLORS.uneven;
      pen.beginPath();
      pen.arc(0, 0, inner, from, to, direction < 0);
      pen.arc(0, 0, inner + evenHeight * Math.min(gap / even, tallest), to, from, direction > 0);
      pen.fill();
      pen.fillStyle = this.run.colors[drone];
      circle(Math.cos(phase), Math.sin(phase), 0.008 * markerSize);
      pen.fill();
    }
    pen.lineWidth = 0.01;
    pen.strokeStyle = COLORS.muted;
    pen.setLineDash([0.04, 0.04]);
    circle(0, 0, inner + evenHeight);
    pen.stroke();
    const degrees = ((360 * error) / TURN).toFixed(drones.length < 100 ? 1 : 3);
    this.element.querySelector(".gap-error").textContent = drones.length ? `${degrees}°` : "–";
  }
}
