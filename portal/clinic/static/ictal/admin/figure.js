// Lays a clip's panels out as one plotly figure. Times are seconds from the onset.

const LINES = ["#2f7fd6", "#d9692b", "#3fa58a"];
const COLOURS = { hr: "#dc4a5e", spo2: "#2f7fd6", eda: "#3fa58a", temp: "#d9692b", emg: "#a07b3c" };
// Each panel spans at least this much, so that a calm signal's noise does not look like an event.
const LEAST_SPAN = { acc: 1, acc_mag: 1, hr: 40, spo2: 10, temp: 2, eda: 1 };
const TITLE = 20;
const STEPS = [0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 1800, 3600, 14400];
const MARGIN = { t: 44, b: 42, l: 58, r: 24 };

/** Escapes a name that came from a device, because plotly reads some HTML in its labels. */
const plain = (text) => text.replace(/[&<>%]/g, (character) => `&#${character.charCodeAt(0)};`);
const known = (values) => values.filter((value) => value !== null);

function range(values, least = 0) {
  const low = values.reduce((a, b) => Math.min(a, b), Infinity);
  const high = values.reduce((a, b) => Math.max(a, b), -Infinity);
  if (low > high) return [0, 1];
  const half = Math.max((high - low) * 1.15, least) / 2 || 0.5;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** A line, with a dot on any sample between two gaps, which a line alone would not show. */
function trace(line, color, y = line.y) {
  const alone = y.map((value, i) => value !== null && y[i - 1] == null && y[i + 1] == null);
  const dots = alone.includes(true) && {
    mode: "lines+markers",
    marker: { color, size: alone.map((is) => (is ? 4 : 0)), line: { width: 0 } },
  };
  return { x: line.x, y, mode: "lines", line: { color, width: 1, simplify: false }, ...dots };
}

function signalRow(panel) {
  const several = panel.lines.length > 1;
  const unit = plain(panel.unit);
  return {
    title: plain(panel.title) + (unit && ` (${unit})`),
    keys: several ? panel.lines.map((line, i) => [plain(line.name), LINES[i % 3]]) : [],
    height: panel.signal.startsWith("acc") ? 110 : 52,
    axis: { range: range(known(panel.lines.flatMap((line) => line.y)), LEAST_SPAN[panel.signal]) },
    traces: panel.lines.map((line, i) => ({
      ...trace(line, COLOURS[panel.signal] ?? LINES[i % 3]),
      hovertemplate: `${plain(line.name)} %{y:.4~g} ${unit}<extra></extra>`,
    })),
  };
}

/** Channels one above another, `scale` µV apart, and negative upwards as clinicians read them. */
function eegRow(panel, scale, theme) {
  const count = panel.lines.length;
  const traces = panel.lines.map((line, i) => {
    const sorted = Float64Array.from(known(line.y)).sort();
    const quartile = (n) => sorted[Math.floor((sorted.length * n) / 4)];
    const middle = (quartile(1) + quartile(3)) / 2;
    const y = line.y.map((value) => (value === null ? null : -i - (value - middle) / scale));
    const drawn = trace(line, theme.ink, y);
    drawn.line.width = 0.7;
    const hovertemplate = `${plain(line.name)} %{customdata:.1f} µV<extra></extra>`;
    return { ...drawn, customdata: line.y, hovertemplate };
  });
  return {
    title: `${plain(panel.title)} (negative up)`,
    height: (count + 1) * (count > 10 ? 24 : count > 4 ? 32 : 52),
    axis: {
      range: [-count, 1],
      tickvals: panel.lines.map((_, i) => -i),
      ticktext: panel.lines.map((line) => plain(line.name)),
    },
    scaleBar: { from: -count, text: `${scale} µV` },
    traces,
  };
}

function spectrogramRow({ spectrogram }) {
  // Without smoothing, plotly would give the image a style attribute, which the security policy
  // forbids.
  const colours = { colorscale: "Viridis", zmin: -10, zmax: 35, showscale: false, zsmooth: "fast" };
  const hovertemplate = "%{y} Hz: %{z} dB<extra></extra>";
  return {
    title: "Spectrogram (Hz; dark −10 dB to bright 35 dB)",
    height: 90,
    axis: { showgrid: false },
    traces: [{ type: "heatmap", ...spectrogram, ...colours, hoverongaps: false, hovertemplate }],
  };
}

function scoreRow(score, theme) {
  const colours = { ok: theme.muted, warning: "#f0a93b", alarm: "#dc2626" };
  const points = score.map((verdict) => verdict.y);
  return {
    title: "Detector's score",
    keys: [["warning", theme.warn], ["alarm", theme.bad]],
    height: 52,
    axis: { range: range([0, ...known(points)], 1) },
    traces: [{
      x: score.map((verdict) => verdict.x),
      y: points,
      mode: "markers",
      marker: { size: 4, color: score.map((verdict) => colours[verdict.level]) },
      hovertemplate: "score %{y:.3~g}<extra></extra>",
    }],
  };
}

/** `marks` gives the onset, the alarm and the end, and `clock` the wall time of a second. */
export function figure({ panels, score, view, scale, marks, clock, width, theme }) {
  const rows = panels.flatMap((panel) =>
    panel.signal === "eeg" ? [eegRow(panel, scale, theme), spectrogramRow(panel)] : signalRow(panel),
  );
  if (score.length) rows.unshift(scoreRow(score, theme));
  const total = rows.reduce((sum, row) => sum + row.height + TITLE, 0);
  const step = STEPS.find((seconds) => (seconds / (view[1] - view[0])) * (width - 70) >= 52) ?? 43200;
  const grid = { gridcolor: theme.line, zeroline: false };
  const layout = {
    height: total + MARGIN.t + MARGIN.b,
    margin: MARGIN,
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    font: { family: "Inter, sans-serif", size: 10, color: theme.muted },
    showlegend: false,
    hovermode: "closest",
    // On a touch screen a drag must still scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    xaxis: {
      ...grid,
      range: [...view],
      tick0: 0,
      dtick: step,
      anchor: "free",
      position: 0,
      title: { text: `Seconds from the onset at ${clock(0)}`, standoff: 6 },
    },
    shapes: [],
    annotations: [],
  };
  const label = (text, place) =>
    layout.annotations.push({ text, xref: "paper", yref: "paper", showarrow: false, ...place });

  // The axis may be a screen further down, so the wall time also runs along the top.
  const every = Math.max(step, 1);
  for (let x = Math.ceil(view[0] / every) * every; x <= view[1]; x += every) {
    label(clock(x), { xref: "x", x, xanchor: "center", y: 1, yanchor: "bottom", yshift: 24 });
  }

  let top = total;
  const data = rows.flatMap((row, index) => {
    const suffix = index ? index + 1 : "";
    top -= TITLE;
    const domain = [(top - row.height) / total, top / total];
    top -= row.height;
    layout[`yaxis${suffix}`] = { ...grid, domain, anchor: "x", fixedrange: true, nticks: 4, ticklabelstandoff: 4, ...row.axis };
    const above = { y: domain[1], yanchor: "bottom", bgcolor: theme.card };
    label(row.title, { ...above, x: 0, xanchor: "left", font: { size: 11, color: theme.ink } });
    let xshift = 0;
    for (const [text, color] of (row.keys ?? []).toReversed()) {
      label(text, { ...above, x: 1, xanchor: "right", xshift, font: { size: 11, color } });
      xshift -= text.length * 6 + 12;
    }
    if (row.scaleBar) {
      const [yref, y, line] = [`y${suffix}`, row.scaleBar.from, { color: theme.bad, width: 3 }];
      layout.shapes.push({ type: "line", xref: "paper", x0: 1, x1: 1, yref, y0: y, y1: y + 1, line });
      const beside = { x: 1, xanchor: "right", xshift: -3, yref, y, yanchor: "bottom" };
      label(row.scaleBar.text, { ...beside, bgcolor: theme.card, font: { color: theme.bad } });
    }
    return row.traces.map((one) => ({ ...one, yaxis: `y${suffix}` }));
  });

  const tall = { xref: "x", yref: "paper", y0: 0, y1: 1 };
  const shade = { fillcolor: theme.link, opacity: 0.07, line: { width: 0 }, layer: "below" };
  layout.shapes.push({ type: "rect", ...tall, x0: marks.onset, x1: marks.end, ...shade });
  for (const [text, x, color, xanchor, yshift] of [
    ["Onset", marks.onset, theme.link, "right", 0],
    ["Alarm", marks.alarm, theme.bad, "left", 0],
    ["End", marks.end, theme.link, "left", marks.end - marks.alarm < (view[1] - view[0]) / 8 ? 11 : 0],
  ]) {
    if (x < view[0] || x > view[1]) continue;
    const dash = text === "Alarm" ? "dot" : "solid";
    layout.shapes.push({ type: "line", name: text, ...tall, x0: x, x1: x, line: { color, dash, width: 1.5 } });
    label(text, { xref: "x", x, xanchor, y: 1, yanchor: "bottom", yshift: yshift - 3, font: { size: 11, color } });
  }
  return { data, layout };
}
