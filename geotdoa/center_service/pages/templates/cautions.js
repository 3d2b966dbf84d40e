// An entry never changes, so what newer data say against it comes from cautions.js, beside its folder.
function showCautions(cautions, isOffPrediction) {
  if (!cautions.length) return;
  const box = document.getElementById("cautions"), part = box.closest("[data-end]");
  box.append(...cautions.map(text => Object.assign(document.createElement("div"), {textContent: text})));
  box.hidden = false;
  for (const each of part.querySelectorAll(".good")) each.classList.replace("good", "none");
  if (isOffPrediction) delete part.dataset.outlook;
  showAges();
}

// Not before the page's last script has run, which defines showAges.
addEventListener("DOMContentLoaded", () => {
  document.head.append(Object.assign(document.createElement("script"), {src: `../cautions.js?${Date.now()}`}));
});
