// The page allows this script by its hash, and no other.

addEventListener("beforeprint", toPaper);
addEventListener("afterprint", toScreen);
document.querySelectorAll("table").forEach(holdLabels);
for (const section of document.querySelectorAll(".explorer")) new Explorer(section);

// An open frame holds back the page's load, at which a browser that prints from a script begins.
const hold = document.body.appendChild(Object.assign(document.createElement("iframe"), {hidden: true}));
hold.contentDocument?.open();
try {
  if (byId("layout")) await startCharts();
  Plot.drawUnfolded();
} finally {
  hold.contentDocument?.close();
  hold.remove();
}
document.body.dataset.ready = "";
