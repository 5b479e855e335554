"use strict";
// Search and sort each listing. Only the rows in view become elements, and only as text.
for (const listing of document.querySelectorAll(".listing")) {
  const find = (selector) => listing.querySelector(selector);
  const headings = [...listing.querySelectorAll("th")];
  const numeric = headings.map((heading) => heading.classList.contains("number"));
  const rows = JSON.parse(find("script").textContent).map((cells) => ({
    cells,
    words: cells.filter((_, column) => !numeric[column]).join("\n").toLowerCase(),
  }));
  const firstRows = find("tbody").rows.length;
  let limit = firstRows;

  const show = () => {
    const words = find("input").value.toLowerCase().split(/\s+/);
    const matches = rows.filter((row) => words.every((word) => row.words.includes(word)));
    const body = document.createElement("tbody");
    for (const row of matches.slice(0, limit)) {
      const line = body.insertRow();
      row.cells.forEach((text, column) => {
        const cell = line.insertCell();
        cell.textContent = text;
        if (numeric[column]) cell.className = "number";
        else cell.title = text;
      });
    }
    find("tbody").replaceWith(body);
    find("output").textContent = matches.length
      ? `Showing ${body.rows.length.toLocaleString("en")} of ${matches.length.toLocaleString("en")}`
      : "No match. Only significant results are listed here.";
    find(".more").hidden = matches.length <= limit;
  };

  find("input").addEventListener("input", () => {
    limit = firstRows;
    show();
  });
  find(".more").addEventListener("click", () => {
    limit += 200;
    show();
  });
  headings.forEach((heading, column) => {
    const order = numeric[column] ? (a, b) => a - b : new Intl.Collator("en", { numeric: true }).compare;
    heading.addEventListener("click", () => {
      const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
      for (const other of headings) other.removeAttribute("aria-sort");
      heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
      rows.sort((a, b) => sign * order(a.cells[column], b.cells[column]));
      show();
    });
  });
  show();
}
