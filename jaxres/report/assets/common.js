// What all the page's scripts share. A user's text goes into the page only as `textContent`.

const byId = id => document.getElementById(id);
const within = (value, low, high) => Math.min(Math.max(value, low), high);

function shown(value, digits = 4) {
  if (!Number.isFinite(value)) return "-";
  const isWhole = Math.abs(value) >= 10 ** digits;
  return (value + 0).toLocaleString("en", isWhole ? {maximumFractionDigits: 0} : {maximumSignificantDigits: digits});
}

function withDecimals(value, decimals) {
  const digits = {minimumFractionDigits: decimals, maximumFractionDigits: decimals};
  return Number.isFinite(value) ? (value + 0).toLocaleString("en", digits) : "-";
}

// For a screen reader.
function say(text) {
  byId("said").textContent = text;
}

// A long page has hundreds of plots, so only those near the screen are kept up to date.
function whenNear(element, react) {
  const observer = new IntersectionObserver(entries => react(entries.at(-1).isIntersecting), {rootMargin: "300px"});
  observer.observe(element);
}
