// The retention tree as nested boxes, squarified (Bruls, Huizing and van Wijk):
// boxes join a strip along the shorter side while that makes them squarer.
{
  const HEADING = 19, INSET = 3, SMALLEST = 3, SPECK = 200;
  const frame = $("#treemap");
  const nodes = data.tree.map(([parent, name, c, objects, self, retained, largest]) =>
    ({parent, name: data.names[name], c, objects, self, retained, largest, children: []}));
  for (const node of nodes) (node.parent = nodes[node.parent])?.children.push(node); // the largest come first
  // Garbage has a treemap of its own, so that it takes no room from what is alive.
  const garbage = data.garbage ? nodes[data.garbage] : null;
  nodes[0].children = nodes[0].children.filter((child) => child !== garbage);
  nodes[0].retained -= data.unreachable;
  let opened = nodes[0];

  // squarify shares a rectangle among items with a size, which come largest first.
  function squarify(items, x, y, w, h, place) {
    let left = items.reduce((sum, item) => sum + item.size, 0);
    for (let i = 0, end; i < items.length && w > 0 && h > 0; i = end) {
      const side = Math.min(w, h), scale = w * h / left;
      const worst = (sum, last) => Math.max(side ** 2 * items[i].size / (sum ** 2 * scale), sum ** 2 * scale / (side ** 2 * last.size));
      let sum = items[i].size;
      for (end = i + 1; end < items.length && worst(sum + items[end].size, items[end]) <= worst(sum, items[end - 1]); end++) sum += items[end].size;
      const depth = sum * scale / side;
      let along = 0;
      for (const item of items.slice(i, end)) {
        const length = side * item.size / sum;
        if (w >= h) place(item, x, y + along, depth, length);
        else place(item, x + along, y, length, depth);
        along += length;
      }
      if (w >= h) [x, w] = [x + depth, w - depth];
      else [y, h] = [y + depth, h - depth];
      left -= sum;
    }
  }

  // fill draws a node's children. What they leave empty is its own size. Those
  // that would be specks share one box, which opens like any other.
  function fill(node, x, y, w, h, depth) {
    const keep = node === opened && node.shut ? 200 : 1, least = SPECK * node.retained / (w * h);
    const shown = node.children.filter((child, i) => i < keep || child.retained >= least), children = node.children.slice(shown.length);
    if (children.length > 0) {
      const retained = children.reduce((sum, child) => sum + child.retained, 0);
      shown.push({parent: node, name: `(${count(children.length)} smaller)`, c: OTHER, objects: 0, retained, children, shut: true});
    }
    const items = shown.map((child) => ({child, size: child.retained}));
    const own = items.reduce((rest, item) => rest - item.size, node.retained);
    if (own > 0) items.push({size: own});
    squarify(items.sort((a, b) => b.size - a.size), x, y, w, h, ({child}, ...box) => child && drawBox(child, ...box, depth));
  }

  function drawBox(node, x, y, w, h, depth) {
    if (w < SMALLEST || h < SMALLEST) return;
    const strength = picked === null ? 34 + depth % 2 * 16 : node.c === picked ? 70 : 8 + depth % 2 * 6;
    const box = element("div", {style: `left: ${x}px; top: ${y}px; width: ${w}px; height: ${h}px; --colour: ${colour(node.c)}; --strength: ${strength}%`});
    const upright = w <= 60 && w >= HEADING && h > 2 * w; // too narrow for a heading, or for children
    box.classList.toggle("upright", upright);
    if (upright || w > 44 && h > HEADING) box.append(shortName(node.name), element("span", {}, bytes(node.retained) + (node.objects > 1 ? ` · ${count(node.objects)}×` : "")));
    box.onclick = () => open(node);
    box.onmousemove = (event) => showTip(event, node.name,
      tipRow(`${bytes(node.retained)} (${percent(node.retained, node === garbage || node.parent === garbage ? data.bytes : reachable)})`, "Retained"),
      ...node.objects === 0 ? [] : [
        tipRow(bytes(node.self), `Own size of ${plural(node.objects, "object")}`),
        tipRow(hex(node.largest), node.objects > 1 ? "The one that retains most" : "Address"),
      ]);
    frame.append(box);
    if (node === opened || !node.shut && !upright && w > 30 && h > HEADING + 12) fill(node, x + INSET, y + HEADING, w - 2 * INSET, h - HEADING - INSET, depth + 1);
  }

  function open(node) {
    opened = node;
    hideTip();
    frame.replaceChildren();
    if (node.parent) drawBox(node, 0, 0, frame.clientWidth, frame.clientHeight, 0);
    else fill(node, 0, 0, frame.clientWidth, frame.clientHeight, 0);
    $("#trail").replaceChildren();
    for (let n = node; n; n = n.parent) $("#trail").prepend(element("button", {title: n.name, onclick: open.bind(null, n)}, shortName(n.name)));
  }

  frame.onmouseleave = hideTip;
  Object.assign($("#garbage"), {hidden: !garbage, textContent: `Unreachable: ${bytes(data.unreachable)}`, onclick: () => open(garbage)});
  frame.hidden = data.bytes === 0;
  for (const event of ["resize", "pick"]) addEventListener(event, () => open(opened));
  open(opened);
}
