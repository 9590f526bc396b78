// A click on a heading sorts its table by that column, and a second click turns the order round.
for (const table of document.querySelectorAll("table.sortable")) {
  const headings = [...table.tHead.rows[0].cells];
  const body = table.tBodies[0];
  for (const [column, heading] of headings.entries()) {
    heading.querySelector("button").addEventListener("click", () => {
      const sign = heading.ariaSort === "ascending" ? -1 : 1;
      const compare = (first, second) => {
        const [a, b] = [first, second].map((row) => row.cells[column].textContent);
        if ("text" in heading.dataset) return sign * a.localeCompare(b, "en", { numeric: true });
        if (isNaN(a) || isNaN(b)) return isNaN(a) - isNaN(b); // what is unknown comes last either way
        return sign * (a - b);
      };
      body.append(...[...body.rows].sort(compare));
      for (const other of headings) other.ariaSort = null;
      heading.ariaSort = sign > 0 ? "ascending" : "descending";
    });
  }
}
