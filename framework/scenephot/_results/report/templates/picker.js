// Picking a point of a light curve, by a click on a chart, by the arrow keys, or from the list.
for (const picker of document.querySelectorAll(".picker")) {
  const { points, places } = JSON.parse(picker.querySelector("script").textContent);
  const charts = [...picker.querySelectorAll(".pickable")];
  const list = picker.querySelector("select");
  const card = picker.querySelector(".point");
  let picked = -1;

  // A place is [x, y] in shares of the picture, from its top left; it is null if the chart lacks the point.
  const placeOf = (chart, index) => places[charts.indexOf(chart)][points[index].row];

  const pick = (index) => {
    picked = Math.min(Math.max(index, 0), points.length - 1);
    const point = points[picked];
    list.value = picked;
    for (const chart of charts) {
      const ring = chart.querySelector(".ring");
      const place = placeOf(chart, picked);
      ring.hidden = !place;
      if (place) Object.assign(ring.style, { left: `${100 * place[0]}%`, top: `${100 * place[1]}%` });
    }
    card.querySelector("img").src = point.stamps;
    card.querySelector(".frame").textContent = point.frame;
    card.querySelector("dl").replaceChildren(
      ...point.facts.flatMap(([term, text]) => [
        Object.assign(document.createElement("dt"), { textContent: term }),
        Object.assign(document.createElement("dd"), { textContent: text }),
      ]),
    );
    card.hidden = false;
  };

  // The exposures of one night may share a place, so that further clicks go through them in turn.
  const nearest = (chart, event) => {
    const box = chart.getBoundingClientRect();
    const distances = points.map((_, index) => {
      const place = placeOf(chart, index);
      if (!place) return Infinity;
      return Math.hypot(box.left + place[0] * box.width - event.clientX, box.top + place[1] * box.height - event.clientY);
    });
    const least = Math.min(...distances);
    const next = distances.indexOf(least, picked + 1);
    return distances[picked] === least && next >= 0 ? next : distances.indexOf(least);
  };

  for (const chart of charts) {
    chart.addEventListener("click", (event) => pick(nearest(chart, event)));
    chart.addEventListener("keydown", (event) => {
      const index = { ArrowLeft: picked - 1, ArrowRight: picked + 1, Home: 0, End: points.length }[event.key];
      if (index === undefined || event.altKey || event.metaKey) return;
      event.preventDefault();
      pick(index);
    });
  }
  for (const [index, point] of points.entries()) list.add(new Option(point.title, index));
  list.addEventListener("change", () => pick(Number(list.value)));
  for (const button of picker.querySelectorAll("button")) {
    button.addEventListener("click", () => pick(picked + Number(button.value)));
  }
  picker.querySelector(".controls").hidden = false;
}
