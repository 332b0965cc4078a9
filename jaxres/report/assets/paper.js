// Printing: everything is unfolded and drawn, at a width that both A4 and Letter have.

const PAPER_WIDTH = 670, TABLE_TYPE = 11; // pixels, as in the style sheet

let folded = [];

function toPaper() {
  if (Plot.isPrinting) return;
  Plot.isPrinting = true;
  folded = [...document.querySelectorAll("details:not([open])")];
  for (const details of folded) details.open = true;
  document.body.classList.add("measuring");
  const split = [...document.querySelectorAll("table")].map(table => [table, partsWithin(table, PAPER_WIDTH / TABLE_TYPE)]);
  document.body.classList.remove("measuring");
  for (const [table, parts] of split.filter(([, parts]) => parts.length > 1)) {
    table.after(...parts.map(columns => withColumns(table, columns)));
  }
  for (const plot of Plot.all) {
    const isHalf = plot.figure.closest(".plots"), height = plot instanceof FrontPlot ? 240 : 140;
    plot.draw({width: isHalf ? PAPER_WIDTH / 2 : PAPER_WIDTH, height});
  }
}

function toScreen() {
  Plot.isPrinting = false;
  for (const details of folded) details.open = false;
  for (const part of document.querySelectorAll(".part")) part.remove();
  for (const plot of Plot.all) plot.refresh();
}
