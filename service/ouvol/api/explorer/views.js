// One view for each job. The address ends in its name, such as #/book, so it can be bookmarked.
import { byId } from "./service.js";

const links = [...document.querySelectorAll("nav [data-view]")];
const sections = [...document.querySelectorAll("main > [data-view]")];
const listeners = [];

export const current = () => sections.find(({ dataset }) => `#/${dataset.view}` === location.hash) ?? sections[0];

function layOut() {
  const view = current();
  for (const section of sections) section.hidden = section !== view;
  for (const link of links) link.ariaCurrent = link.dataset.view === view.dataset.view ? "page" : null;
  byId("model-panel").hidden = !("usesModel" in view.dataset);
  for (const listener of listeners) listener();
}

// Not a plain link, which under a path prefix would lead to the page's base, and reload it.
export function show(name) {
  history.pushState(null, "", new URL(`#/${name}`, location.href));
  layOut();
}

export const onShow = (listener) => listeners.push(listener);

for (const link of links) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    show(link.dataset.view);
  });
}
window.addEventListener("hashchange", layOut);
// A chain's file may be dropped on any view.
document.addEventListener("drop", ({ dataTransfer }) => dataTransfer.types.includes("Files") && show("fit"), { capture: true });
layOut();
