// A searchable table of units. Only one page of rows is ever in the document, which keeps 10,000 of them quick.
function explore(section, show) {
  const PAGE = show ? 10 : 25;
  const part = (selector) => section.querySelector(selector);
  const data = JSON.parse(part("script").textContent);
  const headings = [...part("table").tHead.rows[0].cells];
  const isNumber = (column) => headings[column]?.classList.contains("number");
  const rows = data.rows.map((row) => row.map((cell, column) => (isNumber(column) ? Number(cell) : cell)));
  const outcome = (row) => row[headings.length - 1];
  let shown = rows;
  let first = 0;

  function text(row, column) {
    const cell = row[column];
    if (typeof cell !== "number") return cell;
    const places = headings[column].textContent === "p" ? 4 : data.places[outcome(row)];
    return Number.isNaN(cell) ? "--" : cell.toFixed(places).replace("Infinity", "∞");
  }

  function choose(line, row) {
    section.querySelector("[aria-selected]")?.removeAttribute("aria-selected");
    line?.setAttribute("aria-selected", "true");
    show(section, row, data, (column) => text(row, column));
  }

  function draw() {
    const body = part("table").tBodies[0];
    const page = shown.slice(first, first + PAGE);
    body.replaceChildren();
    for (const row of page) {
      const line = body.insertRow();
      headings.forEach((heading, column) => {
        Object.assign(line.insertCell(), { textContent: text(row, column), className: heading.className });
      });
      if (!show) continue;
      line.tabIndex = 0;
      line.addEventListener("focus", () => choose(line, row));
    }
    if (show) choose(body.rows[0], page[0]);
    const total = shown.length.toLocaleString("en-US");
    part(".position").textContent = page.length ? `${first + 1} to ${first + page.length} of ${total}` : "No match";
    part(".previous").disabled = first === 0;
    part(".next").disabled = first + PAGE >= shown.length;
  }

  function search() {
    const plain = (name) => name.trim().toUpperCase().replace(/[\s/]+/g, ".");
    const wanted = plain(part("input").value);
    const matches = rows.filter((row) => plain(row[0]).includes(wanted));
    const exact = (row) => plain(row[0]) === wanted;
    shown = [...matches.filter(exact), ...matches.filter((row) => !exact(row))];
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
  part("input").addEventListener("input", search);
  part(".previous").addEventListener("click", () => { first -= PAGE; draw(); });
  part(".next").addEventListener("click", () => { first += PAGE; draw(); });
  draw();
}
