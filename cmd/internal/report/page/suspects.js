// The suspects, and the dominator tree. Both are lists that unfold.
{
  const name = (i) => data.names[i];
  const cell = (className, text) => element("span", {className, title: text}, text);
  const size = (n) => element("span", {className: "size", title: plural(n, "byte")},
    element("span", {}, bytes(n)), meter(n / reachable, "var(--accent)"), element("span", {className: "note"}, percent(n, reachable)));
  const table = (caption, rows) => element("table", {}, element("caption", {className: "note"}, caption),
    element("tbody", {}, ...rows.map((row) => element("tr", {}, ...row.map((text) => element("td", {}, text))))));

  $("#suspects").append(...data.suspects.map((s, i) => element("details", {open: i === 0},
    element("summary", {}, size(s.bytes), cell("holder", name(s.holder)),
      s.soft > 0 ? cell("tag", `${bytes(s.soft)} held only by soft references`) : "",
      s.final > 0 ? cell("tag", `${bytes(s.final)} waits for finalizers`) : ""),
    element("div", {className: "detail"},
      table(`Made of ${plural(s.objects, "object")}`, s.classes.map(([c, objects, total]) => [name(c), count(objects), bytes(total)])),
      table("Path", s.path.map(([via, object, address]) => [name(via), name(object), hex(address)]))))));
  $("#left-out").textContent = data.leftOut.length > 0 ? `Left out: ${data.leftOut.join("; ")}.` : "";

  const top = {retained: reachable, children: []};
  const nodes = data.dominators.map(([parent, object, holder, address, retained, chain]) =>
    ({parent, object, holder, address, retained, chain, children: []}));
  for (const node of nodes) (nodes[node.parent] ?? top).children.push(node); // the largest come first

  function below(parent) {
    const rest = parent.children.reduce((left, child) => left - child.retained, parent.retained);
    const what = parent === top ? "smaller objects" : "itself and smaller objects";
    return [...parent.children.map(branch), rest > 0 ? element("div", {className: "leaf"}, size(rest), cell("note", what)) : ""];
  }

  // branch draws a node. Its children are drawn when it is first opened.
  function branch(node) {
    const cells = [size(node.retained), cell("object", name(node.object)), node.chain > 1 ? cell("tag", `chain of ${count(node.chain)}`) : "",
      cell("note", name(node.holder)), cell("address", hex(node.address))];
    if (node.children.length === 0) return element("div", {className: "leaf"}, ...cells);
    const details = element("details", {}, element("summary", {}, ...cells));
    details.addEventListener("click", () => details.append(...below(node)), {once: true});
    return details;
  }

  $("#dominators").append(...below(top));
}
