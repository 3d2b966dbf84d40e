// An entry never changes, so its neighbours come from days.js, which is rewritten beside the entries.
const aside = location.pathname.match(/\/(versions\/[\d-]{10}\/\d+|proposed\/[\d-]{10})\/[^/]*$/);
const home = "../".repeat(aside ? aside[1].split("/").length : 1);
const nav = document.querySelector("nav"), ownDay = nav.dataset.day;

function linkDay(id, day, words) {
  const link = document.getElementById(id);
  link.style.visibility = day ? "visible" : "hidden";
  if (day) Object.assign(link, {href: `${home}${day}/report.html`, textContent: words});
}

function catalogDays(days) {
  const before = days.filter(day => day < ownDay).pop(), after = days.find(day => day > ownDay);
  linkDay("before", before, `← ${before}`);
  linkDay("after", after, `${after} →`);
}

for (const link of nav.querySelectorAll("a")) link.href = home + link.getAttribute("href").slice(3);
if (aside) {
  document.querySelector("[data-news]").replaceWith(document.getElementById("aside"));
  document.getElementById("aside").classList.add("alarm");
  document.getElementById("aside").hidden = false;
  document.querySelector("#aside a").href = `${home}${ownDay}/report.html`;
}
// Unlike fetch, a script loads from the disk. The query keeps a web server's copy out of the cache.
document.head.append(Object.assign(document.createElement("script"), {src: `${home}days.js?${Date.now()}`}));
