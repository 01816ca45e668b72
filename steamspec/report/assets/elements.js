// Makes elements. Names are only ever appended as text, so none can become markup.

function filled(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function byId(id) {
  return document.getElementById(id);
}

/** Is aborted when a served page gives way to a newer one. */
let drawing = new AbortController();
const kept = new Map();

function onClick(selector, action) {
  document.addEventListener("click", (event) => {
    const target = event.target.closest(selector);
    if (target) action(target);
  }, { signal: drawing.signal });
}

/** What `read` gives when this drawing ends goes to `restore` in the next. */
function keepAcrossRedraws(name, read, restore) {
  if (kept.has(name)) restore(kept.get(name));
  drawing.signal.addEventListener("abort", () => kept.set(name, read()));
}
