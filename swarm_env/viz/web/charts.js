// One chart against time, with a cursor at the replay's time.

const CHART_MARGIN = { l: 58, r: 12, t: 6, b: 38 };
const MOST_LABELS = 8;

class Chart {
  constructor(element, run, chart) {
    this.run = run;
    this.chart = chart;
    this.plot = element.querySelector(".plot");
    this.cursor = element.querySelector(".cursor");
    this.columns = chart.lines.map((line) => unpack(line.values));
    element.querySelector("h2").textContent = chart.missed ? `${chart.title}: missed` : chart.title;
    element.querySelector("h2").classList.toggle("missed", Boolean(chart.missed));
    for (const line of chart.lines.filter((each) => each.keyed)) {
      const swatch = make("i", "", line.band ? "band" : line.dashed ? "dashed" : "");
      swatch.style.color = line.color;
      element.querySelector(".key").appendChild(make("li")).append(swatch, line.name);
    }
    if (!chart.lines.length) {
      this.plot.replaceWith(make("p", chart.whyEmpty, "plot empty"));
      this.cursor.remove();
    }
  }

  // The range of values that holds all of the given charts.
  static range(charts) {
    let [low, high] = [Infinity, -Infinity];
    for (const column of charts.flatMap(({ chart, columns }) => (chart.span ? [chart.span] : columns))) {
      for (const value of column) {
        if (value < low) low = value;
        if (value > high) high = value;
      }
    }
    if (low > high) return [0, 1];
    const margin = 0.06 * (high - low) || 0.05 * Math.abs(high) || 1;
    return [low - margin, high + margin];
  }

  draw(timeRange, valueRange, labelled) {
    const traces = this.chart.lines.map((line, index) => ({
      type: "scatter",
      mode: this.chart.time.length > 1 ? "lines" : "markers",
      x: this.chart.time,
      y: this.columns[index],
      name: line.band ? "largest" : line.name,
      line: { color: line.color, width: line.width, ...(line.dashed && { dash: "5px,4px", shape: "hv" }) },
      ...(line.band && { fill: "tonexty", fillcolor: `${line.color}38` }),
      hovertemplate: "%{y:.4~g} at %{x:.4~f} s",
    }));
    const { happenings } = this.run;
    const few = happenings.length <= MOST_LABELS;
    const colorOf = (happening) => (happening.bad ? COLORS.alarm : COLORS.muted);
    const shapes = happenings.map((each) => ({
      type: "line",
      x0: each.time,
      x1: each.time,
      yref: "paper",
      y0: few ? 0 : 0.95,
      y1: 1,
      line: { color: colorOf(each), width: 1 },
      opacity: 0.6,
    }));
    const annotations = (few && labelled ? happenings : []).map((each, row) => ({
      text: each.label,
      x: each.time,
      xanchor: each.time > 0.8 * timeRange[1] ? "right" : "left",
      yref: "paper",
      y: 1,
      yanchor: "top",
      yshift: -15 * row,
      showarrow: false,
      font: { color: colorOf(each) },
      bgcolor: "#ffffffcc",
    }));
    const axis = (text, range) => ({
      title: { text, standoff: 6 },
      range: [...range],
      gridcolor: COLORS.faint,
      zeroline: false,
      automargin: false,
    });
    const layout = {
      xaxis: axis("time (s)", timeRange),
      yaxis: axis(this.chart.unit, valueRange),
      margin: CHART_MARGIN,
      font: FONT,
      showlegend: false,
      shapes,
      annotations,
    };
    return Plotly.newPlot(this.plot, traces, layout, { ...PLOT_OPTIONS, doubleClick: "reset" });
  }

  show(time) {
    const [first, last] = this.plot.layout.xaxis.range;
    const share = (time - first) / (last - first);
    this.cursor.hidden = share < 0 || share > 1;
    this.cursor.style.left = `calc(${CHART_MARGIN.l}px + ${share} * (100% - ${CHART_MARGIN.l + CHART_MARGIN.r}px))`;
  }
}
