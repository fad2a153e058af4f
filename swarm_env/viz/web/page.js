// Lays the runs out side by side and keeps one clock for all.
// Text from users' files goes through textContent only, and never to Plotly, which reads markup.

const DATA = JSON.parse(document.getElementById("data").textContent);
const COLORS = DATA.colors;
const FONT = { family: "system-ui, sans-serif", size: 11, color: COLORS.muted };
const PLOT_OPTIONS = { responsive: true, displayModeBar: false, showTips: false };

function unpack(text) {
  return new Float32Array(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);
}

function make(tag, textContent = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent, className });
}

function addCell(element) {
  return document.querySelector("main").appendChild(element);
}

function addFromTemplate(name) {
  return addCell(document.importNode(document.getElementById(name).content.firstElementChild, true));
}

function addHeading(run) {
  const heading = addFromTemplate("heading");
  heading.querySelector("h1").textContent = run.name;
  heading.querySelector(".caption").textContent = run.caption;
  for (const [name, value] of Object.entries(run.metrics)) {
    const figure = make("dd", value, run.missed.includes(name) ? "missed" : "");
    heading.querySelector("dl").appendChild(make("div")).append(make("dt", name), figure);
  }
  for (const list of ["misses", "faults"]) {
    for (const [name, text] of Object.entries(run[list])) {
      heading.querySelector(`.${list}`).appendChild(make("li")).append(make("b", `${name}:`), ` ${text}`);
    }
  }
}

async function addCharts(duration) {
  const rowOf = (chart) => chart.row ?? chart.title;
  const drawn = [];
  for (const [index, name] of [...new Set(DATA.runs.flatMap((run) => run.charts.map(rowOf)))].entries()) {
    const row = DATA.runs.flatMap((run) => {
      const chart = run.charts.find((each) => rowOf(each) === name);
      if (!chart) addCell(make("div"));
      return chart ? [new Chart(addFromTemplate("chart"), run, chart)] : [];
    });
    for (const chart of row.filter((each) => each.columns.length)) {
      await chart.draw([-0.006 * duration, duration], Chart.range(row), index === 0);
      drawn.push(chart);
    }
  }
  return drawn;
}

function shareCamera(replays) {
  for (const { space } of replays) {
    // Every update puts the camera where the layout says, so the layout has to follow the user's hand.
    const follow = (change) => {
      const camera = change["scene.camera"];
      if (!camera) return;
      for (const other of replays) other.space.layout.scene.camera = structuredClone(camera);
    };
    space.on("plotly_relayouting", follow);
    space.on("plotly_relayout", follow);
  }
}

class Player {
  constructor(replays, charts, duration) {
    Object.assign(this, { replays, charts, duration, time: 0, playing: false, turning: false, stale: true });
    [this.button, this.scrub, this.clock, this.speed] = ["play", "scrub", "clock", "speed"].map((id) =>
      document.getElementById(id),
    );
    this.dt = Math.min(...DATA.runs.map((run) => run.dt));
    this.scrub.max = Math.round(duration / this.dt);
    this.scrub.addEventListener("input", () => this.seek(this.scrub.value * this.dt));
    this.button.addEventListener("click", () => this.play(!this.playing));
    for (const { space } of replays) {
      // An update in the middle of a drag would fight the hand for the camera.
      space.addEventListener("pointerdown", () => (this.turning = true), true);
      space.on("plotly_relayout", () => (this.stale = true));
    }
    for (const end of ["pointerup", "pointercancel", "blur"]) {
      window.addEventListener(end, () => (this.turning = false));
    }
    for (const chart of charts) {
      chart.plot.on("plotly_click", (click) => this.seek(click.points[0].x));
      chart.plot.on("plotly_relayout", () => chart.show(this.time));
    }
  }

  play(playing) {
    if (playing && this.time >= this.duration) this.seek(0);
    this.playing = playing;
    this.button.textContent = playing ? "Pause" : "Play";
  }

  seek(time) {
    this.time = Math.min(time, this.duration);
    this.stale = true;
  }

  async run() {
    for (let before = performance.now(); ; ) {
      const now = await new Promise(requestAnimationFrame);
      // A hidden tab gets no frames, and must not jump ahead when it is shown again.
      const elapsed = Math.min(Math.max(now - before, 0) / 1000, 0.5);
      before = now;
      if (this.turning) continue;
      if (this.playing) {
        this.seek(this.time + elapsed * this.speed.value);
        if (this.time >= this.duration) this.play(false);
      }
      if (this.stale) await this.show();
    }
  }

  async show() {
    const { time } = this;
    this.stale = false;
    this.scrub.value = Math.round(time / this.dt);
    for (const view of [...this.charts, ...this.replays]) await view.show(time);
    this.clock.textContent = `${time.toFixed(Math.max(1, Math.ceil(-Math.log10(this.dt) - 1e-9)))} s`;
  }
}

async function start() {
  for (const [name, value] of Object.entries({ ...COLORS, runs: DATA.runs.length })) {
    document.documentElement.style.setProperty(`--${name}`, value);
  }
  const duration = Math.max(...DATA.runs.map((run) => run.duration));
  DATA.runs.forEach(addHeading);
  const replays = DATA.runs.map((run) => new Replay(addFromTemplate("replay"), run));
  for (const replay of replays) await replay.draw();
  shareCamera(replays);
  const charts = await addCharts(duration || 1);
  for (const run of DATA.runs) addFromTemplate("settings").querySelector("pre").textContent = run.settings;
  await new Player(replays, charts, duration).run();
}

start();
