// Wide tables: on a screen their labels stay in view, and on paper they are split to fit.

const MOST_HELD = 0.6; // of a table's visible width, for its labels

function labelCount(table) {
  return table.tBodies[0].rows[0].querySelectorAll("th").length;
}

function holdLabels(table) {
  new ResizeObserver(() => {
    let left = 0;
    for (let k = 0; k < labelCount(table); k++) {
      const width = table.rows[0].cells[k].getBoundingClientRect().width;
      const fits = !k || left + width <= MOST_HELD * table.parentElement.clientWidth;
      for (const row of table.rows) row.cells[k].style.left = fits ? `${left}px` : "auto";
      left += width;
    }
  }).observe(table.parentElement);
}

// The numbers of the columns in each part. Every part begins with the labels.
function partsWithin(table, ems) {
  const room = ems * parseFloat(getComputedStyle(table).fontSize);
  const widths = [...table.rows[0].cells].map(cell => cell.getBoundingClientRect().width);
  const labels = [...Array(labelCount(table)).keys()], parts = [[...labels]];
  const width = columns => columns.reduce((sum, k) => sum + widths[k], 0);
  for (let k = labels.length; k < widths.length; k++) {
    if (parts.at(-1).length > labels.length && width([...parts.at(-1), k]) > room) parts.push([...labels]);
    parts.at(-1).push(k);
  }
  return parts;
}

function withColumns(table, columns) {
  const copy = table.cloneNode(true);
  for (const row of copy.rows) row.replaceChildren(...columns.map(k => row.cells[k]));
  copy.classList.add("part");
  return copy;
}
