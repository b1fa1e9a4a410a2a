// Marks the part that is in view in the contents, and opens a folded part that a link leads to.
function followSections() {
  const links = [...document.querySelectorAll("nav a")];
  const mark = () => {
    const isAtTheEnd = scrollY > 0 && innerHeight + scrollY >= document.documentElement.scrollHeight - 2;
    const hasBegun = (link) => document.querySelector(link.hash).getBoundingClientRect().top < Math.min(innerHeight / 3, 240);
    const current = isAtTheEnd ? links.at(-1) : links.findLast(hasBegun) ?? links[0];
    for (const link of links) link.setAttribute("aria-current", link === current);
    current.parentElement.scrollLeft = current.offsetLeft - 60;
  };
  addEventListener("scroll", mark, { passive: true });
  mark();
}

function openTarget() {
  const target = document.getElementById(location.hash.slice(1));
  if (target?.tagName === "DETAILS") target.open = true;
}

addEventListener("hashchange", openTarget);
addEventListener("load", () => {
  followSections();
  openTarget();
  document.querySelectorAll(".map").forEach(HeatMap.of);
});
