// Runs inside a report, and leaves what is wrong with its layout in the page's title.
const faults = [];
const box = (element) => element.getBoundingClientRect();
const overlap = (a, b) => a.left < b.right && b.left < a.right && a.top + 1 < b.bottom && b.top + 1 < a.bottom;
const inside = (a, b) => a.left >= b.left && a.right <= b.right && a.top >= b.top && a.bottom <= b.bottom;
const figures = [...document.querySelectorAll("svg")];

for (const figure of figures) {
  const texts = [...figure.querySelectorAll("text")];
  const area = (element) => box(element).width * box(element).height;
  const frame = [...figure.querySelectorAll("polyline")].reduce((a, b) => (area(b) > area(a) ? b : a));
  const cells = [...figure.querySelectorAll("rect")].filter((cell) => inside(box(cell), box(frame)));
  if (!figure.querySelector("polygon") && cells.length === 0) faults.push("a figure has no data");
  texts.forEach((text, index) => {
    const name = text.textContent.trim();
    if (!inside(box(text), box(figure))) faults.push(`${name} is clipped`);
    const isInCell = cells.some((cell) => inside(box(text), box(cell)));
    if (overlap(box(text), box(frame)) && !isInCell) faults.push(`${name} is inside the frame`);
    if (texts.slice(0, index).some((other) => overlap(box(text), box(other)))) faults.push(`${name} covers other text`);
  });
}
if (document.querySelector("b")) faults.push("a name became markup");
if (!document.querySelector("h2").textContent.includes("&amp;.svm")) faults.push("a name was changed");
if (document.documentElement.scrollWidth > window.innerWidth) faults.push("the page scrolls sideways");
if (performance.getEntriesByType("resource").length > 0) faults.push("the page fetches something");
document.title = `${figures.length} figures; faults: ${faults.join(", ") || "none"}`;
