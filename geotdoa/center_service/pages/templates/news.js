// A report never changes. What the center has learnt since it was written comes from the target's
// cautions.js, which calls this. Unlike fetch, a script also loads from the disk.
function showCautions(_, isOffPrediction, news) {
  const script = document.currentScript, box = script.parentElement, part = box.closest("[data-end]");
  box.innerHTML = news?.alarms[box.dataset.entry] ?? "";
  for (const link of box.querySelectorAll("a")) link.href = new URL(link.getAttribute("href"), script.src);
  if (news?.mark && !document.getElementById("simulated")) document.querySelector("main").insertAdjacentHTML("afterbegin", news.mark);
  if (isOffPrediction) delete part.dataset.outlook;
  showAges();
}

// The query keeps a web server's copy out of the cache.
function loadNews() {
  for (const box of document.querySelectorAll("[data-news]")) {
    box.querySelector("script")?.remove();
    box.append(Object.assign(document.createElement("script"), {src: `${box.dataset.news}/cautions.js?${Date.now()}`}));
  }
}

loadNews();
setInterval(loadNews, 60000);

// A page that reloads keeps its folds as they were.
document.querySelectorAll("details").forEach((fold, index) => {
  fold.open = history.state?.[index] ?? fold.open;
  fold.addEventListener("toggle", () => history.replaceState({...history.state, [index]: fold.open}, ""));
});
