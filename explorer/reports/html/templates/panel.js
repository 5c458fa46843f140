"use strict";
(() => {
  const INK = "#1f2933", RULE = "#e3e7eb", ORANGE = "#d9822b";
  const COLOURS = { infeasible: "#a7b0b9", ok: "#1f6aa5", failed: "#b8392f" };
  const MOST_IN_SVG = 3000;
  const FONT = { family: getComputedStyle(document.body).fontFamily, size: 12, color: INK };
  // No button that would send the data anywhere.
  const CONFIG = { responsive: true, displayModeBar: false, typesetMath: false, showTips: false };

  // Plotly reads its texts as a kind of HTML.
  const plain = (text) => text.replace(/[&<>]/g, (c) => ({ "&": "&amp;", "<": "&lt;", ">": "&gt;" })[c]);
  const cut = (text, most) =>
    text.length <= most ? text : `${text.slice(0, most / 2)}…${text.slice(1 - most / 2)}`;
  const counted = (number) => number.toLocaleString("en");
  const titleOf = (column) => (column.unit ? `${column.name} [${column.unit}]` : column.name);
  const ticksOf = (column, written) => {
    if (!column.labels) return {};
    const every = Math.ceil(column.labels.length / 15);
    const tickvals = column.labels.map((_, i) => i).filter((i) => i % every === 0);
    return { tickvals, ticktext: tickvals.map((i) => written(cut(column.labels[i], 14))) };
  };

  function valueOf(column, row) {
    const value = column.values[row];
    if (row in column.infinite) return column.infinite[row] > 0 ? "inf" : "-inf";
    if (value === null) return "no value";
    return column.labels ? column.labels[value] : `${+value.toPrecision(6)} ${column.unit}`.trim();
  }

  function hasWebGL() {
    try {
      return Boolean(document.createElement("canvas").getContext("webgl"));
    } catch {
      return false;
    }
  }

  async function build(figure) {
    const find = (selector) => figure.querySelector(selector);
    const data = JSON.parse(find("script").textContent);
    const rows = data.status.map((_, row) => row).filter((row) => data.status[row] in COLOURS);
    const axes = data.axes.map((i) => data.columns[i]);
    const ranges = new Map(), webGL = hasWebGL();
    const isKept = (row) =>
      [...ranges].every(([{ values }, spans]) =>
        spans.some(([low, high]) => values[row] !== null && low <= values[row] && values[row] <= high));
    const nameOf = (row) => `${data.dimension} ${data.index[row]}: ${data.status[row]}`;

    const shownColumns = () => [".across", ".up"].map((name) => data.columns[find(name).value]);

    function drawScatter() {
      const [x, y] = shownColumns();
      const hovered = [...new Set([...data.carried, y, x, ...axes])];
      const hover = (row) => [
        `<b>${nameOf(row)}</b>`,
        ...hovered.map((each) => plain(`${cut(each.name, 40)} = ${cut(valueOf(each, row), 40)}`)),
      ].join("<br>");
      // SVG grows slow with many points, but needs no WebGL.
      const type = rows.length > MOST_IN_SVG && webGL ? "scattergl" : "scatter";
      const trace = (name, members, marker, hoverinfo = "text") => ({
        type, mode: "markers", name, marker, customdata: members, hoverinfo,
        x: members.map((row) => x.values[row]), y: members.map((row) => y.values[row]),
        text: hoverinfo === "text" ? members.map(hover) : [], unselected: { marker: { opacity: 1 } },
      });
      const kept = rows.filter(isKept), size = rows.length > 500 ? 5 : 8;
      const having = (status) => kept.filter((row) => data.status[row] === status);
      const leftOut = find(".zoom").checked ? [] : rows.filter((row) => !isKept(row));
      const traces = [
        trace("left out", leftOut, { color: RULE, size }, "skip"),
        trace("infeasible", having("infeasible"), { color: COLOURS.infeasible, size }),
        trace("feasible", having("ok"), { color: COLOURS.ok, size }),
        trace("failed", having("failed"), { color: COLOURS.failed, size, symbol: "x" }),
        trace(data.markedAs, kept.filter((row) => row === data.marked), {
          color: ORANGE, size: 16, symbol: "star", line: { color: INK, width: 1 },
        }),
      ].filter((each) => each.x.length);
      const axis = (column) => ({
        title: { text: plain(cut(titleOf(column), 48)), standoff: 10 }, automargin: true,
        gridcolor: RULE, linecolor: COLOURS.infeasible, zeroline: false, exponentformat: "e",
        type: column.log ? "log" : "linear", minorloglabels: "complete", ...ticksOf(column, plain),
      });
      const unseen = kept.filter((row) => x.values[row] === null || y.values[row] === null).length;
      find(".tally").textContent = `${counted(kept.length)} of ${counted(rows.length)} ${data.noun}s`
        + (unseen ? `; ${counted(unseen)} have no finite value to draw` : "");
      find("button").hidden = !ranges.size;
      return Plotly.react(find(".dots"), traces, {
        font: FONT, xaxis: axis(x), yaxis: axis(y), hovermode: "closest", showlegend: true,
        dragmode: "select", selectdirection: "d", selections: [],
        hoverlabel: { bgcolor: "white", bordercolor: RULE, font: FONT, align: "left" },
        legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
        margin: { l: 60, r: 16, t: 30, b: 50 },
      }, CONFIG);
    }

    const redraw = () => (webGL ? drawParallel().then(drawScatter) : drawScatter());

    function keepBox(event) {
      if (!event?.range) return;
      const spans = [event.range.x, event.range.y].map((ends) => [Math.min(...ends), Math.max(...ends)]);
      shownColumns().forEach((column, i) => ranges.set(column, [spans[i]]));
      // Plotly is still busy with the selection.
      setTimeout(redraw);
    }

    function showDesign(row) {
      const entry = (name, value) => {
        const pair = document.createElement("div");
        pair.append(...[["dt", name], ["dd", value]].map(([tag, textContent]) =>
          Object.assign(document.createElement(tag), { textContent })));
        return pair;
      };
      const values = [...data.carried, ...data.columns].map((each) => entry(each.name, valueOf(each, row)));
      find(".picked").replaceChildren(entry(`${data.dimension} ${data.index[row]}`, data.status[row]), ...values);
      find(".picked").hidden = false;
    }

    async function drawParallel() {
      const view = find(".parallel"), room = Math.floor(Math.min((view.clientWidth - 180) / (axes.length - 1), 180) / 6.4);
      const slanted = axes.some((column) => titleOf(column).length > room);
      // Plotly takes two axes with one label for the same axis.
      const label = (column, i) => plain(cut(titleOf(column), slanted ? 26 : room)) + "\u200b".repeat(i);
      await Plotly.newPlot(view, [{
        type: "parcoords", labelangle: slanted ? -20 : 0, labelfont: FONT,
        tickfont: { ...FONT, size: 11 }, rangefont: { ...FONT, size: 11, color: "#66727f" },
        line: {
          color: rows.map((row) => (row === data.marked ? 2 : +(data.status[row] === "ok"))),
          cmin: 0, cmax: 2, colorscale: [[0, "#c9d0d6"], [0.5, COLOURS.ok], [1, ORANGE]],
        },
        unselected: { line: { color: RULE, opacity: 0.25 } },
        dimensions: axes.map((column, i) => ({
          label: label(column, i), values: rows.map((row) => column.values[row] ?? NaN),
          constraintrange: ranges.get(column),
          // These ticks alone are set as text.
          tickformat: ".5~g", ...ticksOf(column, String),
        })),
      }], { font: FONT, margin: { l: 90, r: 90, t: slanted ? 80 : 56, b: 28 } }, CONFIG);
      view.on("plotly_restyle", () => {
        for (const { label: text, constraintrange: spans } of view.data[0].dimensions) {
          const column = axes.find((each, i) => label(each, i) === text);
          if (spans?.length) ranges.set(column, Array.isArray(spans[0]) ? spans : [spans]);
          else ranges.delete(column);
        }
        drawScatter();
      });
    }

    for (const [name, first] of [[".across", data.x], [".up", data.y]]) {
      find(name).append(...data.columns.map((column, i) => new Option(cut(titleOf(column), 48), i)));
      find(name).value = first;
      find(name).addEventListener("change", drawScatter);
    }
    find("button").addEventListener("click", () => {
      ranges.clear();
      redraw();
    });
    find(".zoom").addEventListener("change", drawScatter);
    await drawScatter();
    find(".dots").on("plotly_click", (event) => showDesign(event.points[0].customdata));
    find(".dots").on("plotly_selected", keepBox);
    if (webGL) {
      await drawParallel();
    } else {
      find(".parallel").remove();
      find(".hint").textContent = "The parallel coordinates need WebGL, which this browser has turned off.";
    }
    figure.dataset.ready = "";
  }

  for (const panel of document.querySelectorAll(".panel")) {
    if (panel.open) build(panel);
    else panel.addEventListener("toggle", () => build(panel), { once: true });
  }
})();
