// Keeps the page up to date by patching it, so that scrolling, focus, forms and open lists stay as they are.
"use strict";

const period = 2000;

function patch(old, next) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.nodeValue !== next.nodeValue) old.nodeValue = next.nodeValue;
    return;
  }
  if (old.matches("form, output") || old.isEqualNode(next)) return;
  for (const name of old.getAttributeNames()) {
    if (name !== "open" && !next.hasAttribute(name)) old.removeAttribute(name);
  }
  for (const { name, value } of next.attributes) {
    if (old.getAttribute(name) !== value) old.setAttribute(name, value);
  }
  // A child with an id is kept for its id, and any other for its place.
  const wanted = new Set([...next.children].map((child) => child.id));
  const kept = new Map([...old.children].map((child) => [child.id, child]));
  let at = old.firstChild;
  for (const child of [...next.childNodes]) {
    while (at?.id && !wanted.has(at.id)) {
      const gone = at;
      at = at.nextSibling;
      gone.remove();
    }
    const match = child.id ? kept.get(child.id) : !at?.id && at?.nodeName === child.nodeName && at;
    if (match === at && at) at = at.nextSibling;
    else old.insertBefore(match || child, at);
    if (match) patch(match, child);
  }
  while (at) {
    const gone = at;
    at = at.nextSibling;
    gone.remove();
  }
}

async function refresh() {
  const began = performance.now();
  let trouble = "";
  if (!document.hidden && getSelection().isCollapsed) {
    try {
      const response = await fetch(location.href);
      if (response.status === 401) {
        document.getElementById("state").textContent = "Signed out: run troth ui for a new link.";
        return;
      }
      const next = new DOMParser().parseFromString(await response.text(), "text/html").getElementById("main");
      const focused = document.activeElement;
      patch(document.getElementById("main"), next);
      if (focused !== document.activeElement) focused.focus({ preventScroll: true });
    } catch {
      trouble = "The node is not answering, so this page may be out of date.";
    }
    document.getElementById("state").textContent = trouble;
  }
  // A page that takes long is asked for less often.
  setTimeout(refresh, Math.max(period, 10 * (performance.now() - began)));
}
setTimeout(refresh, period);

// The heat map names the cell under the pointer, and a click opens the domain that speaks.
function pointed(event) {
  const cells = event.target.closest?.("#cells");
  if (!cells) return null;
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(cells.getScreenCTM().inverse());
  const row = document.querySelectorAll("[data-row]")[Math.round(y)];
  const column = document.querySelectorAll("[data-column]")[Math.floor(x)];
  return row && column && { row, column };
}
document.addEventListener("pointermove", (event) => {
  const cell = pointed(event);
  const output = document.getElementById("pointed");
  if (output) output.textContent = cell ? `${cell.row.dataset.row} about ${cell.column.dataset.column}` : "";
});
document.addEventListener("click", (event) => {
  const row = pointed(event)?.row;
  if (row && !row.matches(".own")) location.href = "/ui/domain?name=" + encodeURIComponent(row.dataset.row);
});
