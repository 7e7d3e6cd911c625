// Draws the plots and plays the motion, from the data that page.py puts in the page.
"use strict";
(() => {
  const element = (id) => document.getElementById(id);
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    typesetMath: false,
    showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
  };
  const FONT = { family: "system-ui, sans-serif", size: 12 };
  const WATER = "#cfe6f5", SURFACE = "#1f6fb2", BED = "#b9aa94", LINE = "#333333";
  const MARKERS = {
    "centre of gravity": { symbol: "circle", color: "black", size: 6 },
    "centre of buoyancy": { symbol: "circle-open", color: SURFACE, size: 11 },
    joint: { symbol: "square-open", color: "#4a148c", size: 14 },
    anchor: { symbol: "x", color: LINE, size: 6 },
    gauge: { symbol: "diamond", color: "#1b7837", size: 8 },
  };
  const SECONDS_TO_A_PERIOD = 3; // at the normal speed

  /** The page's data, with a typed array wherever arrays.py left its number. */
  function readData() {
    const { arrays, ...rest } = JSON.parse(element("data").textContent);
    const types = { f4: Float32Array, f8: Float64Array, u4: Uint32Array };
    const decoded = arrays.map(([kind, text]) => {
      const letters = atob(text), bytes = new Uint8Array(letters.length);
      for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
      return new types[kind](bytes.buffer);
    });
    const restore = (node) => {
      if (node === null || typeof node !== "object") return node;
      if (Array.isArray(node)) return node.map(restore);
      if ("array" in node) return decoded[node.array];
      const given = Object.entries(node).filter(([, value]) => value !== null);
      return Object.fromEntries(given.map(([key, value]) => [key, restore(value)]));
    };
    return restore(rest);
  }

  // The plots

  async function drawSection(section, grid) {
    const boxes = section.plots.map(() => grid.appendChild(document.createElement("div")));
    const narrow = section.columns > 1;
    for (const [i, { traces, layout }] of section.plots.entries()) {
      const named = traces.some((trace) => trace.name) || layout.shapes.some((line) => line.name);
      const row = section.plots.slice(i - (i % section.columns)).slice(0, section.columns);
      const titled = row.some((plot) => plot.layout.title.text);
      const tall = layout.yaxis.scaleanchor || section.plots.length <= section.columns;
      for (const axis of [layout.xaxis, layout.yaxis]) {
        Object.assign(axis, { automargin: true, zeroline: false, exponentformat: "e" });
      }
      Object.assign(layout.title, { font: { size: 14 }, x: 0, xref: "paper" });
      await Plotly.newPlot(boxes[i], traces, {
        ...layout,
        font: FONT,
        height: (tall ? 420 : 240) + (narrow && named ? 30 : 0) + (titled ? 40 : 0),
        margin: { l: 80, r: narrow ? 15 : 180, t: titled ? 65 : 25, b: 45 },
        showlegend: named,
        legend: narrow ? { orientation: "h", yref: "container", y: 0, yanchor: "bottom" } : {},
        barmode: "overlay",
        hoverlabel: { namelength: -1 },
      }, CONFIG);
      zoomTogether(boxes[i], boxes.filter((_, j) => j !== i && section.plots[j].link === section.plots[i].link));
    }
  }

  /** Plots that share an x axis keep to one range. */
  function zoomTogether(box, others) {
    box.on("plotly_relayout", (change) => {
      const zoomed = "xaxis.range[0]" in change, reset = change["xaxis.autorange"];
      if (box.following || !(zoomed || reset)) return;
      const range = reset ? { "xaxis.autorange": true } : { "xaxis.range": [...box.layout.xaxis.range] };
      for (const other of others.filter((each) => each.layout)) {
        other.following = true;
        Plotly.relayout(other, range).finally(() => { other.following = false; });
      }
    });
  }

  // Where things are

  /** As geometry/rotations.py: a tilt about (roll, pitch), and then a yaw. */
  function attitude(roll, pitch, yaw) {
    const tilt = Math.hypot(roll, pitch), c = Math.cos(tilt), s = Math.sin(tilt);
    const [a, b] = tilt ? [roll / tilt, pitch / tilt] : [1, 0];
    const x = [c + a * a * (1 - c), a * b * (1 - c), b * s];
    const y = [a * b * (1 - c), c + b * b * (1 - c), -a * s];
    const cos = Math.cos(yaw), sin = Math.sin(yaw);
    return [x.map((v, i) => cos * v - sin * y[i]), x.map((v, i) => sin * v + cos * y[i]), [-b * s, a * s, c]];
  }

  /** Points about a body's centre of gravity, as their x, y and z in a pose. */
  function placed(points, centre, pose) {
    const [x, y, z] = attitude(pose[3], pose[4], pose[5]).map((row, axis) => {
      const out = new Float64Array(points.length / 3);
      for (let i = 0; i < out.length; i++) {
        const turned = row[0] * points[3 * i] + row[1] * points[3 * i + 1] + row[2] * points[3 * i + 2];
        out[i] = centre[axis] + pose[axis] + turned;
      }
      return out;
    });
    return { x, y, z };
  }

  /** A line keeps its shape at rest, drawn out to follow its hull. What lies on the bed stays. */
  function follow(line, centre, atRest, pose) {
    const { points } = line, count = points.length / 3, end = points.subarray(-3);
    const turn = attitude(atRest[3], atRest[4], atRest[5]);
    const from = [0, 1, 2].map((i) => end[i] - centre[i] - atRest[i]);
    const arm = [0, 1, 2].map((i) => turn.reduce((sum, row, j) => sum + row[i] * from[j], 0));
    const now = Object.values(placed(arm, centre, pose));
    const climbed = [0];
    for (let i = 1; i < count; i++) {
      climbed.push(climbed[i - 1] + Math.abs(points[3 * i + 2] - points[3 * i - 1]) + 1e-9);
    }
    const [x, y, z] = [0, 1, 2].map((axis) =>
      climbed.map((part, i) => points[3 * i + axis] + (part / climbed[count - 1]) * (now[axis][0] - end[axis])));
    return { x, y, z };
  }

  /** The surface at a frame, row by row along y. */
  function heights(film, frame) {
    const size = film.x.length * film.y.length;
    if (film.heights) return film.heights.subarray(frame * size, (frame + 1) * size);
    const { omega, kx, ky, real, imaginary, ramp, front } = film.sea;
    const time = film.time[frame], count = film.x.length, out = new Float64Array(size);
    film.phases ??= [Math.cos, Math.sin].map((part) =>
      Array.from(kx, (k) => Float32Array.from(film.x, (x) => part(k * x))));
    omega.forEach((frequency, n) => {
      const cos = film.phases[0][n], sin = film.phases[1][n];
      film.y.forEach((y, row) => {
        const angle = ky[n] * y - frequency * time, c = Math.cos(angle), s = Math.sin(angle);
        const a = real[n] * c - imaginary[n] * s, b = real[n] * s + imaginary[n] * c;
        for (let i = 0; i < count; i++) out[row * count + i] += a * cos[i] - b * sin[i];
      });
    });
    return out.map((height, i) => {
      const since = time - front[0] - front[1] * film.x[i % count] - front[2] * film.y[Math.floor(i / count)];
      const s = ramp ? Math.min(Math.max(since / ramp, 0), 1) : 1;
      return height * s ** 3 * (10 - 15 * s + 6 * s * s);
    });
  }

  const rows = (values, count) =>
    Array.from({ length: values.length / count }, (_, i) => Array.from(values.subarray(i * count, (i + 1) * count)));

  /** The hulls and the lines at a frame. */
  function device(scene, film, frame) {
    const pose = (poses, body) => poses.subarray(6 * body, 6 * body + 6);
    const now = film.poses.subarray(6 * scene.bodies.length * frame);
    return {
      hulls: scene.bodies.map((body, i) => placed(body.points, body.centre, pose(now, i))),
      lines: scene.lines.map((line) =>
        follow(line, scene.bodies[line.body].centre, pose(scene.static, line.body), pose(now, line.body))),
    };
  }

  /** All the lines as one trace, with gaps between them. */
  function joined(scene, lines) {
    const along = (axis) => lines.flatMap((line) => [...line[axis], null]);
    const text = lines.flatMap((line, i) => Array(line.x.length + 1).fill(scene.lines[i].name));
    return { x: along("x"), y: along("y"), z: along("z"), text, mode: "lines", name: "mooring line",
             hoverinfo: "text", showlegend: lines.length > 0, line: { color: LINE, width: scene.solid ? 3 : 1.2 } };
  }

  function markers(scene) {
    return Object.entries(MARKERS).flatMap(([name, marker]) => {
      const marks = scene.marks.filter((mark) => mark.kind === name);
      const [x, y, z] = [0, 1, 2].map((axis) => marks.map((mark) => mark.at[axis]));
      const size = marker.size * (scene.solid ? 0.6 : 1), text = marks.map((mark) => mark.name);
      return marks.length ? [{ x, y, z, text, name, mode: "markers", marker: { ...marker, size } }] : [];
    });
  }

  // The two views

  function solidView(scene, film, frame) {
    const { hulls, lines } = device(scene, film, frame), [low, high] = film.box;
    const sheet = (grid, z) => ({ type: "surface", x: Array.from(grid.x), y: Array.from(grid.y),
      z: rows(z, grid.x.length), showscale: false, hoverinfo: "x+y+z",
      contours: { x: { highlight: false }, y: { highlight: false }, z: { highlight: false } } });
    const still = film.time.length === 1; // Clear hulls then show the centres inside them.
    const traces = [
      ...hulls.map((points, b) => {
        const { name, colour, faces: [i, j, k] } = scene.bodies[b];
        return { ...points, i, j, k, name, type: "mesh3d", color: colour, flatshading: true, showlegend: true,
                 opacity: still ? 0.6 : 1, hoverinfo: "name", lightposition: { x: -1e4, y: -2e4, z: 3e4 },
                 lighting: { ambient: 0.6, diffuse: 0.6, specular: 0, facenormalsepsilon: 0 } };
      }),
      { ...sheet(film, heights(film, frame)), name: "surface", opacity: 0.7, cmin: -film.crest, cmax: film.crest,
        colorscale: [[0, "#14508c"], [0.5, "#4f9bd1"], [1, "#a9dcf0"]], showscale: film.crest > 1e-9,
        colorbar: { title: { text: "Elevation [m]", side: "right" }, len: 0.5, thickness: 12, y: 0.3 } },
      { ...sheet(scene.bed, scene.bed.z), name: "bed", colorscale: [[0, BED], [1, BED]] },
      ...[joined(scene, lines), ...markers(scene)].map((trace) => ({ ...trace, type: "scatter3d" })),
    ];
    const sizes = [0, 1, 2].map((i) => (high[i] - low[i]) * (i === 2 ? stretch(scene, film) : 1));
    const [x, y, z] = sizes.map((size) => (2.1 * size) / Math.hypot(...sizes));
    const axis = (name, i) => ({ title: { text: `${name} [m]` }, range: [low[i], high[i]], showspikes: false,
                                 nticks: 2 + Math.round(5 * [x, y, z][i]) });
    const camera = { eye: { x: -0.8, y: -1.9, z: 0.9 }, center: { x: 0, y: 0, z: -0.22 } };
    const space = { xaxis: axis("x", 0), yaxis: axis("y", 1), zaxis: axis("z", 2), camera,
                    aspectmode: "manual", aspectratio: { x, y, z } };
    return [traces, { scene: space, height: 560, margin: { l: 0, r: 0, t: 0, b: 0 }, legend: { x: 0, y: 1, bgcolor: "rgba(0,0,0,0)" } }];
  }

  function sideView(scene, film, frame) {
    const { hulls, lines } = device(scene, film, frame), [low, high] = film.box;
    const flat = ({ z, ...trace }) => ({ ...trace, y: z });
    const { x, z: bed } = scene.bed, floor = 3 * low[2];
    const over = (x, z) => ({ x: [...x, x.at(-1), x[0]], y: [...z, floor, floor], fill: "toself",
      mode: "lines", line: { width: 0 }, hoverinfo: "skip", showlegend: false });
    const surface = heights(film, frame);
    const traces = [
      { ...over(film.x, surface), fillcolor: WATER },
      { ...over(x, bed), fillcolor: BED },
      { x: film.x, y: surface, name: "surface", mode: "lines", line: { color: SURFACE, width: 1.5 } },
      ...hulls.map(({ x, z }, b) => ({ x: [...x, x[0]], y: [...z, z[0]], name: scene.bodies[b].name, mode: "lines",
        fill: "toself", fillcolor: scene.bodies[b].colour, line: { color: "#6b4710", width: 1 } })),
      ...[joined(scene, lines), ...markers(scene)].map(flat),
    ];
    const factor = stretch(scene, film), axis = { zeroline: false, showgrid: false };
    const z = factor === 1 ? [low[2], high[2]] : [-2, 2].map((x) => x * Math.max(film.crest, 1e-4 * (high[2] - low[2])));
    return [traces, {
      xaxis: { ...axis, title: { text: "x [m]" }, range: factor === 1 ? [low[0], high[0]] : [x[0], x.at(-1)] },
      yaxis: { ...axis, title: { text: "z [m]" }, range: z, scaleanchor: "x", scaleratio: factor },
      height: 420, margin: { l: 60, r: 180, t: 25, b: 45 },
    }];
  }

  /** The factor on heights: 1, or if asked a round one at which the waves stand out. */
  function stretch(scene, film) {
    if (!element("stretch").checked) return 1;
    const width = film.x.at(-1) - film.x[0], depth = film.box[1][2] - film.box[0][2];
    const room = scene.solid ? width / depth : width / (12 * Math.max(film.crest, 1e-4 * depth));
    const power = 10 ** Math.floor(Math.log10(Math.max(room, 2)));
    return Math.max(2, power * Math.floor(room / power));
  }

  /** The highest wave of a film, and a box that holds its hulls wherever they go. */
  function measure(scene, film) {
    const [low, high] = (film.box = scene.box.map((corner) => [...corner]));
    const step = Math.ceil(film.time.length / 40);
    // From the side, the surface runs along each hull's bottom, which is no wave.
    const first = !scene.solid && film.time.length > 1 ? heights(film, 0) : null;
    film.crest = 0;
    for (let frame = film.time.length - 1; frame >= 0; frame -= step) {
      heights(film, frame).forEach((height, i) => {
        film.crest = Math.max(film.crest, Math.abs(height - (first?.[i] ?? 0)));
      });
      for (const hull of device(scene, film, frame).hulls) {
        Object.values(hull).forEach((values, axis) => values.forEach((value) => {
          low[axis] = Math.min(low[axis], value);
          high[axis] = Math.max(high[axis], value);
        }));
      }
    }
    high[2] = Math.max(high[2], 1.3 * film.crest) + 0.03 * (high[2] - low[2]);
    low[2] -= 0.01 * (high[2] - low[2]);
  }

  async function startPlayer(scene) {
    const [box, slider, button, chooser] = ["view", "slider", "play", "film"].map(element);
    let film, playing = false, held = false, clock = 0;

    function draw() {
      const frame = Number(slider.value), factor = stretch(scene, film);
      const [traces, layout] = (scene.solid ? solidView : sideView)(scene, film, frame);
      // Plotly's layout lags behind the camera after a scroll, so a redraw would undo the zoom.
      const camera = box._fullLayout?.scene?._scene?.getCamera?.();
      if (camera) layout.scene.camera = camera;
      const scale = factor === 1 ? "Drawn to scale." : `Heights are stretched ${factor} times.`;
      const hint = scene.solid ? "Drag to turn it, and scroll to zoom." : "Drag to zoom.";
      element("clock").value = `t = ${Number(film.time[frame].toPrecision(6))} s`;
      element("caption").textContent = `${scale} ${film.note} ${hint}`;
      const kept = { font: FONT, uirevision: factor, showlegend: true, hoverlabel: { namelength: -1 } };
      return Plotly.react(box, traces, { ...layout, ...kept }, CONFIG);
    }

    function choose() {
      film = scene.films[chooser.selectedIndex];
      if (!film.box) measure(scene, film);
      slider.max = film.time.length - 1;
      slider.value = clock = 0;
      return draw();
    }

    async function play() {
      let before = performance.now();
      clock = Number(slider.value);
      const mine = (playing = {});
      while (playing === mine) {
        const now = await new Promise(requestAnimationFrame), gap = film.time[1] - film.time[0];
        const rate = Math.max(scene.period / SECONDS_TO_A_PERIOD / gap, 2) * element("speed").value;
        clock = (clock + (rate * Math.min(Math.max(now - before, 0), 250)) / 1000) % film.time.length;
        before = now;
        // A redraw would take the view back from the hand that is turning it.
        if (playing === mine && !held && Math.floor(clock) !== Number(slider.value)) {
          slider.value = Math.floor(clock);
          await draw();
        }
      }
    }

    for (const { label } of scene.films) chooser.add(new Option(label));
    chooser.hidden = scene.films.length < 2;
    for (const id of ["play", "slider", "clock", "speed"]) element(id).hidden = scene.films[0].time.length < 2;
    chooser.onchange = choose;
    element("stretch").onchange = draw;
    slider.oninput = () => { clock = Number(slider.value); draw(); };
    button.onclick = () => {
      button.textContent = playing ? "Play" : "Pause";
      if (playing) playing = false;
      else play();
    };
    box.addEventListener("pointerdown", () => { held = true; }, true);
    for (const end of ["pointerup", "pointercancel"]) addEventListener(end, () => { held = false; }, true);
    await choose();
  }

  async function start() {
    const data = readData(), grids = document.querySelectorAll(".plots");
    for (const [i, section] of data.sections.entries()) await drawSection(section, grids[i]);
    await startPlayer(data.player);
    document.body.dataset.drawn = "yes";
  }
  start();
})();
