// The address space, wrapped into rows of square tiles like a hex dump. A tile
// stands for one or more cells of the data. Only the visible rows are drawn.
{
  const GUTTER = 92, HEADING = 24, FIT_HEIGHT = 440, SMALLEST_TILE = 4, LARGEST_TILE = 36, SPLIT_TILE = 14;
  // A cell is a head byte, with its number of parts and a flag, and then the parts: a class and its share.
  const DIRTY = 128, PART_BYTES = 3;
  const cells = Uint8Array.from(atob(data.cells), (c) => c.charCodeAt(0)), heads = [0];
  for (let at = 0; at < cells.length;) heads.push(at += 1 + cells[at] % DIRTY * PART_BYTES);
  const port = $("#map"), canvas = $("#map canvas");

  let levels = [], level = 0, view;

  // arrange lays the bands out with the given cells in a tile and tiles in a row.
  function arrange(group, columns) {
    const tile = (port.clientWidth - GUTTER) / columns;
    let height = 0;
    const bands = data.bands.map((band) => {
      const tiles = Math.ceil(band.cells / group), top = height + HEADING;
      height = top + Math.ceil(tiles / columns) * tile + 6;
      return {...band, tiles, top, bottom: height};
    });
    return {group, columns, tile, bands, height, tileBytes: group * data.cellSize};
  }

  // planLevels lists the zoom levels. The first shows the whole heap, and each
  // halves the bytes in a row: by splitting tiles, and then by enlarging them.
  function planLevels() {
    const limit = Math.max(FIT_HEIGHT, data.bands.length * 2 * HEADING);
    let columns = 2 ** Math.floor(Math.log2(Math.max(port.clientWidth - GUTTER, 64) / SMALLEST_TILE)), group = 1;
    while (arrange(group, columns).height > limit) group *= 2;
    for (levels = []; ; group > 1 ? group /= 2 : columns /= 2) {
      const next = arrange(group, columns);
      if (next.height <= limit) levels = [];
      levels.push(next);
      if (group === 1 && next.tile * 2 > LARGEST_TILE) break;
    }
    port.style.height = Math.ceil(levels.length > 1 ? Math.max(levels[0].height, FIT_HEIGHT / 2) : levels[0].height) + "px";
  }

  // contents returns a tile's classes, each with its share, and whether it is dirty.
  function contents(band, tile) {
    const start = band.firstCell + tile * view.group, end = Math.min(start + view.group, band.firstCell + band.cells);
    const shares = new Map();
    let dirty = false;
    for (let cell = start; cell < end; cell++) {
      for (let p = heads[cell] + 1; p < heads[cell + 1]; p += PART_BYTES) {
        const c = cells[p] | cells[p + 1] << 8;
        shares.set(c, (shares.get(c) ?? 0) + cells[p + 2] / 255 / (end - start));
      }
      dirty ||= cells[heads[cell]] >= DIRTY;
    }
    return {parts: [...shares].sort((a, b) => a[0] - b[0]), dirty};
  }

  // noise is a fixed number from 0 to 1 for each tile.
  function noise(n) {
    n = Math.imul(n ^ n >>> 16, 0x45d9f3b);
    n = Math.imul(n ^ n >>> 16, 0x45d9f3b);
    return ((n ^ n >>> 16) >>> 0) / 2 ** 32;
  }

  function draw() {
    const ratio = devicePixelRatio, width = port.clientWidth, height = port.clientHeight, scroll = port.scrollTop;
    Object.assign(canvas, {width: width * ratio, height: height * ratio});
    Object.assign(canvas.style, {width: width + "px", height: height + "px"});
    const g = canvas.getContext("2d"), snap = (v) => Math.round(v * ratio);
    const [ink, faint, free, other, dirtyInk, accent] = ["ink", "faint", "free", "other", "dirty", "accent"].map(theme);
    const fill = (c) => {
      if (picked !== null && c === picked) return data.palette[c - FIRST_CLASS] ?? accent;
      return picked !== null || c === FREE ? free : data.palette[c - FIRST_CLASS] ?? other;
    };
    const box = (style, x, y, w, h) => {
      g.fillStyle = style;
      g.fillRect(snap(x), snap(y), snap(x + w) - snap(x), snap(y + h) - snap(y));
    };
    const text = (style, font, s, x, y) => {
      Object.assign(g, {fillStyle: style, font: font.replace("SIZE", 12 * ratio + "px"), textBaseline: "middle"});
      g.fillText(s, snap(x), snap(y));
      return x + g.measureText(s).width / ratio;
    };
    const size = view.tile - (view.tile >= 7 ? 1 : 0), marksDirty = $("#dirty").checked;

    // A large tile is divided among its classes. A small one takes one colour,
    // by lot, so that each colour's area is still its share of the bytes.
    function drawTile(band, tile, x, y) {
      const {parts, dirty} = contents(band, tile), lot = noise(band.firstCell + tile);
      let sum = 0;
      for (const [c, share] of parts) {
        if (view.tile >= SPLIT_TILE) box(fill(c), x + sum * size, y, share * size, size);
        else if (sum <= lot && lot < sum + share) box(fill(c), x, y, size, size);
        sum += share;
      }
      if (view.tile < SPLIT_TILE && parts.some(([c]) => c === picked)) box(fill(picked), x, y, size, size);
      if (dirty && marksDirty) box(dirtyInk, x + size / 4, y + size / 4, size / 2, size / 2);
    }

    for (const band of view.bands) {
      const top = band.top - scroll, labelEvery = 2 ** Math.max(0, Math.ceil(Math.log2(30 / view.tile)));
      if (band.bottom < scroll || top - HEADING > height) continue;
      const x = text(ink, "600 SIZE system-ui, sans-serif", band.name, GUTTER, top - HEADING / 2 + 1);
      text(faint, "SIZE system-ui, sans-serif", band.summary, x + 10, top - HEADING / 2 + 1);
      for (let row = Math.max(0, Math.floor(-top / view.tile)); row * view.columns < band.tiles; row++) {
        const y = top + row * view.tile, first = row * view.columns;
        if (y > height) break;
        if (row % labelEvery === 0) text(faint, "SIZE ui-monospace, monospace", hex(band.start + first * view.tileBytes), 0, y + 6);
        for (let t = first; t < Math.min(first + view.columns, band.tiles); t++) drawTile(band, t, GUTTER + (t - first) * view.tile, y);
      }
    }
  }

  // locate returns the tile nearest to a point of the canvas, and whether the point is on it.
  function locate(x, y) {
    y += port.scrollTop;
    const index = view.bands.findLastIndex((b) => b.top - HEADING <= y), band = view.bands[index];
    if (!band) return {};
    const column = Math.floor((x - GUTTER) / view.tile);
    const wanted = Math.floor((y - band.top) / view.tile) * view.columns + column;
    const tile = Math.max(0, Math.min(wanted, band.tiles - 1));
    return {index, band, tile, hit: tile === wanted && tile < band.tiles && column >= 0 && column < view.columns};
  }

  // zoom goes to a level, and keeps the address under the point at the same height.
  function zoom(to, x = port.clientWidth / 2, y = port.clientHeight / 2) {
    const anchor = view ? locate(x, y) : {}, cell = anchor.tile * view?.group;
    level = Math.max(0, Math.min(to, levels.length - 1));
    view = levels[level];
    $("#map-extent").style.height = Math.max(view.height, port.clientHeight) + "px";
    if (anchor.band) port.scrollTop = view.bands[anchor.index].top + (Math.floor(cell / view.group / view.columns) + .5) * view.tile - y;
    $("#scale").textContent = `A square is ${bytes(view.tileBytes)}, a row ${bytes(view.tileBytes * view.columns)}. ` +
      "Click to zoom in, shift-click to zoom out.";
    $("#zoom-out").disabled = $("#zoom-fit").disabled = level === 0;
    $("#zoom-in").disabled = level === levels.length - 1;
    hideTip();
    draw();
  }

  canvas.onmousemove = (event) => {
    const {band, tile, hit} = locate(event.offsetX, event.offsetY);
    if (!hit) return hideTip();
    const start = band.start + tile * view.tileBytes, end = Math.min(start + view.tileBytes, band.end);
    const {parts, dirty} = contents(band, tile);
    const rows = parts.sort((a, b) => b[1] - a[1]).slice(0, 8).map(([c, share]) => tipRow(`${Math.round(100 * share) || "<1"}%`, swatch(c), className(c)));
    showTip(event, `${band.name}  ${hex(start)} – ${hex(end)}`, ...rows, dirty ? element("div", {className: "note"}, "has a dirty card") : "");
  };
  canvas.onmouseleave = hideTip;
  canvas.onclick = (event) => zoom(level + (event.shiftKey ? -1 : 1), event.offsetX, event.offsetY);

  let wheeled = 0; // a pinch arrives as many small turns of the wheel
  canvas.addEventListener("wheel", (event) => {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    if (Math.abs(wheeled += event.deltaY) < 40) return;
    zoom(level - Math.sign(wheeled), event.offsetX, event.offsetY);
    wheeled = 0;
  }, {passive: false});
  port.onkeydown = (event) => {
    const to = {"+": level + 1, "=": level + 1, "-": level - 1, "0": 0}[event.key];
    if (to !== undefined && !event.ctrlKey && !event.metaKey) zoom(to);
  };
  $("#zoom-in").onclick = () => zoom(level + 1);
  $("#zoom-out").onclick = () => zoom(level - 1);
  $("#zoom-fit").onclick = () => zoom(0);
  $("#dirty-control").hidden = !data.hasDirty;
  port.onscroll = $("#dirty").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = draw;
  addEventListener("pick", draw);

  const coloured = Math.min(data.classes.length, FIRST_CLASS + data.palette.length);
  const entry = (c, name, size) => element("button", {title: name}, swatch(c), shortName(name), " ", element("span", {className: "note"}, percent(size, total)));
  const total = data.bytes + data.classes[FREE].bytes;
  let rest = data.bytes;
  for (let c = FIRST_CLASS; c < coloured; rest -= data.classes[c++].bytes) $("#legend").append(pickable(entry(c, className(c), data.classes[c].bytes), c));
  if (rest > 0) $("#legend").append(Object.assign(entry(OTHER, className(OTHER), rest), {onclick: () => $("#filter").focus()}));
  if (data.classes[FREE].bytes > 0) $("#legend").append(pickable(entry(FREE, className(FREE), data.classes[FREE].bytes), FREE));

  const fit = () => { planLevels(); zoom(level); };
  addEventListener("resize", fit);
  fit();
}
