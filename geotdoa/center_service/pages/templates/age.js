// All that depends on when the page is read. The files hold absolute times only.
function span(seconds) {
  if (seconds < 5400) return Math.round(seconds / 60) + " min";
  return seconds < 172800 ? Math.round(seconds / 3600) + " h" : Math.round(seconds / 86400) + " days";
}

function errorAt([hours, sigmas], hour) {
  const after = hours.findIndex(each => each > hour);
  if (after < 1) return "The prediction has run out.";
  const share = (hour - hours[after - 1]) / (hours[after] - hours[after - 1]);
  const metres = Number((sigmas[after - 1] + share * (sigmas[after] - sigmas[after - 1])).toPrecision(2));
  return `By now the orbit's error is about ${metres < 1000 ? metres + "\u00a0m" : metres / 1000 + "\u00a0km"}.`;
}

function showAges() {
  const now = Number(document.getElementById("simulated")?.dataset.now || Date.now() / 1000);
  for (const part of document.querySelectorAll("[data-end]")) {
    const age = now - part.dataset.end;
    const isAhead = age < -3600, isStale = isAhead || age > Number(part.dataset.freshFor);
    part.classList.toggle("stale", isStale);
    part.classList.toggle("fresh", !isStale);
    part.classList.toggle("doubted", Boolean(part.querySelector(".alarm")));
    const words = [isAhead ? "That is ahead of this device's clock." : `That is ${span(Math.max(age, 0))} ago.`];
    if (part.dataset.outlook && !isAhead) words.push(errorAt(JSON.parse(part.dataset.outlook), Math.max(age, 0) / 3600));
    part.querySelector(".age b").textContent = isAhead ? "Age unknown." : isStale ? "Out of date." : "";
    part.querySelector(".age span").textContent = words.join(" ");
  }
  for (const event of document.querySelectorAll("[data-at]")) {
    const ahead = event.dataset.at - now;
    event.textContent = ahead > 0 ? `(in ${span(ahead)})` : `(${span(-ahead)} ago)`;
  }
  // The next comes first, and what is past by now follows.
  for (const list of document.querySelectorAll(".by-time")) {
    const rank = item => Number(item.dataset.time) + (item.dataset.time < now ? 1e10 : 0);
    list.append(...[...list.children].sort((one, other) => rank(one) - rank(other)));
    list.closest(".passes")?.classList.add("sorted");
  }
}

showAges();
setInterval(showAges, 30000);
document.addEventListener("visibilitychange", showAges);
