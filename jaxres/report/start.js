// The page allows this script and the library by their hashes, and no other.

const library = document.createElement("script");
library.textContent = await (await unpack("library")).text();
document.head.append(library);
Bokeh.set_log_level("error");

if (document.getElementById("layout")) await startCharts();
for (const section of document.querySelectorAll(".explorer")) new Explorer(section);
document.body.dataset.ready = "";
