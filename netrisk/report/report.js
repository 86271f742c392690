// The page is complete without this script, which holds none of its data and writes no HTML.
"use strict";

function button(words, action) {
  const made = document.createElement("button");
  made.type = "button";
  made.textContent = words;
  made.addEventListener("click", action);
  return made;
}

// Numbers sort largest first at the first click, and names from A. Empty cells stay at the end.
function sortBy(header) {
  const table = header.closest("table");
  const numeric = header.classList.contains("n");
  const was = header.getAttribute("aria-sort");
  const descending = was ? was === "ascending" : numeric;
  const collator = new Intl.Collator(undefined, { numeric: true });
  const compare = numeric ? (a, b) => Math.sign(a - b) : collator.compare;
  const keyed = [...table.tBodies[0].rows].map((row) => {
    const cell = row.cells[header.cellIndex];
    return { row, key: numeric ? cell.dataset.key : cell.textContent };
  });
  keyed.sort((a, b) => (a.key && b.key ? compare(a.key, b.key) * (descending ? -1 : 1) : !a.key - !b.key));
  table.tBodies[0].append(...keyed.map((each) => each.row));
  for (const other of table.querySelectorAll("th")) other.removeAttribute("aria-sort");
  header.setAttribute("aria-sort", descending ? "descending" : "ascending");
}

function makeSteps(stepper) {
  const frames = [...stepper.querySelectorAll(".frame")];
  const words = [...stepper.querySelectorAll(".story li")];
  const back = stepper.querySelector(".back");
  const next = stepper.querySelector(".next");
  const dots = frames.map((_, step) => button(step + 1, () => show(step)));
  const last = frames.length - 1;
  let current = last;

  function show(wanted) {
    current = Math.min(Math.max(wanted, 0), last);
    frames.forEach((frame, step) => {
      frame.classList.toggle("current", step === current);
      words[step].classList.toggle("current", step === current);
      dots[step].setAttribute("aria-current", step === current ? "step" : "false");
    });
    back.disabled = current === 0;
    next.textContent = current === last ? "Step through from the start" : "Next";
  }

  back.addEventListener("click", () => show(current - 1));
  next.addEventListener("click", () => show(current === last ? 0 : current + 1));
  stepper.addEventListener("keydown", (event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (!move) return;
    show(current + move);
    dots[current].focus({ preventScroll: true });
  });
  stepper.querySelector(".dots").append(...dots);
  stepper.querySelector(".controls").hidden = false;
  stepper.classList.add("live");
  show(last);
}

const tip = document.createElement("div");
tip.className = "tip";
tip.hidden = true;
tip.setAttribute("role", "tooltip");
document.body.append(tip);

// A card also fades the lines that do not touch it.
function explain(part, words) {
  const lines = part.matches(".card") ? part.parentElement.querySelectorAll("path") : [];

  function show(x, y) {
    tip.textContent = words;
    tip.hidden = false;
    tip.style.left = tip.style.top = 0;
    const room = document.documentElement;
    tip.style.left = `${Math.max(Math.min(x + 14, room.clientWidth - tip.offsetWidth - 4), 0)}px`;
    tip.style.top = `${y + 18 + tip.offsetHeight < room.clientHeight ? y + 18 : y - tip.offsetHeight - 8}px`;
    for (const line of lines) {
      line.classList.toggle("faded", !line.dataset.ends.split(" ").includes(part.dataset.card));
    }
  }

  function hide() {
    tip.hidden = true;
    for (const line of lines) line.classList.remove("faded");
  }

  part.addEventListener("mousemove", (event) => show(event.clientX, event.clientY));
  part.addEventListener("focus", () => {
    const box = part.getBoundingClientRect();
    show(box.left, box.bottom - 14);
  });
  part.addEventListener("mouseleave", hide);
  part.addEventListener("blur", hide);
}

for (const header of document.querySelectorAll("th")) {
  const handle = document.createElement("span"); // A real button is not repeated on later printed pages.
  handle.textContent = header.textContent;
  handle.tabIndex = 0;
  handle.setAttribute("role", "button");
  handle.addEventListener("click", () => sortBy(header));
  handle.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    sortBy(header);
  });
  header.replaceChildren(handle);
}
document.querySelectorAll(".stepper").forEach(makeSteps);
for (const card of document.querySelectorAll(".card")) {
  explain(card, card.title);
  card.setAttribute("aria-label", card.title);
  card.removeAttribute("title");
}
for (const title of document.querySelectorAll(".canvas title")) {
  explain(title.parentElement, title.textContent);
  title.remove();
}
