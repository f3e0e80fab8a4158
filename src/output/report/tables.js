// Sortable, filterable tables. A cell is text, or a pair of its text and the number by which it sorts.

/** It needs no filter. */
const SHORT_TABLE = 5;
const ROWS_AT_FIRST = 15;
const ROWS_AT_A_TIME = 100;

/** Strings among the children become text nodes, so nothing that a user wrote is ever parsed as HTML. */
function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const textOf = (cell) => (Array.isArray(cell) ? cell[0] : cell);

/** A missing figure is an unbounded one, so it sorts as the largest. */
function compareCells(a, b) {
  if (!Array.isArray(a) || !Array.isArray(b)) return textOf(a).localeCompare(textOf(b), undefined, { numeric: true });
  return Math.sign((a[1] ?? Infinity) - (b[1] ?? Infinity)) || 0;
}

/** A status in capitals is an alarm. One that goes on in small letters is of a state other than the present. */
function marked(status) {
  if (!/^(OVERLOADED|UNROUTED|SLA MISSED)/.test(status)) return status;
  return element("b", { className: /^[^(]*[a-z]/.test(status) ? "alarm latent" : "alarm" }, `! ${status}`);
}

function tableRow(cells, isNumber, isStatus = () => false) {
  const content = (cell, column) => (isStatus(column) ? marked(cell) : textOf(cell));
  return element("tr", {}, ...cells.map((cell, column) => element("td", { className: isNumber(column) ? "number" : "" }, content(cell, column))));
}

/** A table of figures whose first column names them. */
function plainTable(headings, rows) {
  const head = headings.map((heading, column) => element("th", { className: column ? "number" : "" }, heading));
  const body = rows.map((row) => tableRow(row, (column) => column > 0));
  return element("table", {}, element("thead", {}, element("tr", {}, ...head)), element("tbody", {}, ...body));
}

/** Fills a section with a table of `items`, each of which has a `row`. `choose` is called with one that is clicked. */
function dataTable(section, headings, items, choose) {
  const isNumber = (column) => Array.isArray(items[0]?.row[column]);
  const body = element("tbody");
  const filter = element("input", { type: "search", placeholder: "Filter", ariaLabel: "Filter the rows" });
  const status = element("span", { className: "quiet" });
  const more = element("button", { className: "more" }, "Show more");
  let order = items;
  let shown = ROWS_AT_FIRST;

  function rowOf(item) {
    const row = tableRow(item.row, isNumber, (column) => headings[column] === "Status");
    row.classList.toggle("bad", Boolean(item.isBad));
    if (choose) {
      row.tabIndex = 0;
      row.onclick = () => {
        choose(item);
        row.classList.add("chosen");
      };
      row.onkeydown = (event) => event.key === "Enter" && row.click();
    }
    return row;
  }

  function draw() {
    const words = filter.value.toLowerCase().split(/\s+/);
    const matches = order.filter((item) => {
      item.text ??= item.row.map(textOf).join(" ").toLowerCase();
      return words.every((word) => item.text.includes(word));
    });
    body.replaceChildren(...matches.slice(0, shown).map(rowOf));
    status.textContent = `${Math.min(shown, matches.length)} of ${matches.length} rows`;
    more.hidden = shown >= matches.length;
  }

  const head = headings.map((heading, column) => {
    const cell = element("th", { className: isNumber(column) ? "number" : "" }, element("button", {}, heading));
    cell.onclick = () => {
      const descends = cell.ariaSort ? cell.ariaSort === "ascending" : isNumber(column);
      head.forEach((other) => (other.ariaSort = null));
      cell.ariaSort = descends ? "descending" : "ascending";
      order = [...items].sort((a, b) => (descends ? -1 : 1) * compareCells(a.row[column], b.row[column]));
      draw();
    };
    return cell;
  });
  filter.oninput = draw;
  more.onclick = () => {
    shown += ROWS_AT_A_TIME;
    draw();
  };
  const table = element("table", {}, element("thead", {}, element("tr", {}, ...head)), body);
  const bar = items.length > SHORT_TABLE ? [element("div", { className: "bar" }, filter, status)] : [];
  section.append(...bar, element("div", { className: "scroll" }, table), element("p", {}, more));
  draw();
}

