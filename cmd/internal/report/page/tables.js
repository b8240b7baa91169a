// The class histogram, and the sizes of the free chunks.
{
  const rows = data.classes.map((row, c) => ({...row, c, name: className(c), mean: row.bytes / row.count})).filter((row) => row.c !== FREE && row.count > 0);
  const columns = [["name", "Class"], ["count", "Objects"], ["mean", "Mean size"], ["bytes", "Bytes"], ["retained", "Retained"]];
  let key = "bytes", descending = true;

  function show() {
    const filter = $("#filter").value.toLowerCase();
    const order = (a, b) => key === "name" ? a.name.localeCompare(b.name) : a[key] - b[key];
    const shown = rows.filter((row) => row.name.toLowerCase().includes(filter)).sort((a, b) => descending ? order(b, a) : order(a, b));
    const size = (row, n) => element("td", {title: `${plural(n, "byte")}, ${percent(n, data.bytes)}`}, bytes(n), meter(n / data.bytes, colour(row.c)));
    $("#classes tbody").replaceChildren(...shown.map((row) => pickable(element("tr", {},
      element("td", {title: row.name}, swatch(row.c), row.name),
      element("td", {}, count(row.count)),
      element("td", {}, bytes(Math.round(row.mean))),
      size(row, row.bytes),
      size(row, row.retained)), row.c)));
    for (const th of document.querySelectorAll("#classes th")) th.ariaSort = th.id !== "by-" + key ? null : descending ? "descending" : "ascending";
  }

  for (const [by, title] of columns) {
    const onclick = () => {
      descending = by === key ? !descending : by !== "name";
      key = by;
      show();
    };
    $("#classes thead tr").append(element("th", {id: "by-" + by, onclick}, element("button", {}, title)));
  }
  $("#class-count").textContent = `${count(data.classCount)} with objects. Click one to find it in the maps.`;
  $("#filter").oninput = show;
  show();

  const free = data.classes[FREE], most = Math.max(...data.freeChunks.map((bin) => bin.bytes));
  $("#free-section").hidden = free.count === 0;
  $("#free-summary").textContent = `${bytes(free.bytes)} in ${plural(free.count, "chunk")}. The largest is ${bytes(data.largestFree)}, ` +
    `so ${percent(free.bytes - data.largestFree, free.bytes)} lies in smaller ones.`;
  for (const bin of data.freeChunks) {
    const cells = [bytes(bin.from), count(bin.count), bytes(bin.bytes), meter(bin.bytes / most, "var(--accent)")];
    $("#free tbody").append(element("tr", {}, ...cells.map((cell) => element("td", {}, cell))));
  }
}
