// Only one page of rows is ever in the document, which keeps 10,000 tickers quick.
(() => {
  const PAGE = 25;
  const element = (id) => document.getElementById(id);
  const data = JSON.parse(element("effect-data").textContent);
  const isNumber = (column) => column >= 1 && column <= 5;
  const rows = data.rows.map((row) => row.map((cell, column) => (isNumber(column) ? Number(cell) : cell)));
  const headings = [...element("effects").tHead.rows[0].cells];
  let shown = rows;
  let first = 0;

  function text(cell) {
    if (typeof cell !== "number") return cell;
    return Number.isNaN(cell) ? "--" : cell.toFixed(data.places).replace("Infinity", "∞");
  }

  function draw() {
    const body = element("effects").tBodies[0];
    const page = shown.slice(first, first + PAGE);
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      row.forEach((value, column) => {
        const cell = line.insertCell();
        cell.textContent = text(value);
        if (isNumber(column)) cell.className = "number";
      });
    }
    const total = shown.length.toLocaleString("en-US");
    element("position").textContent = page.length ? `${first + 1} to ${first + page.length} of ${total}` : "No match";
    element("previous").disabled = first === 0;
    element("next").disabled = first + PAGE >= shown.length;
  }

  function search() {
    const wanted = element("search").value.trim().toUpperCase();
    const matches = rows.filter((row) => row[0].includes(wanted));
    shown = [...matches.filter((row) => row[0] === wanted), ...matches.filter((row) => row[0] !== wanted)];
    first = 0;
    draw();
  }

  function sort(heading, column) {
    const direction = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    headings.forEach((other) => other.removeAttribute("aria-sort"));
    heading.setAttribute("aria-sort", direction === 1 ? "ascending" : "descending");
    const blank = (row) => Number.isNaN(row[column]) || row[column] === "";
    rows.sort((a, b) => blank(a) - blank(b) || direction * ((a[column] > b[column]) - (a[column] < b[column])));
    search();
  }

  headings.forEach((heading, column) => heading.addEventListener("click", () => sort(heading, column)));
  element("search").addEventListener("input", search);
  element("previous").addEventListener("click", () => { first -= PAGE; draw(); });
  element("next").addEventListener("click", () => { first += PAGE; draw(); });
  draw();
})();
